/** What §2.3 says of whole neurons: they stay balanced, and the large ones are left alone. */
import { whole } from "../../base/options.ts";
import { SIGMAS } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check } from "../shared/checks.ts";
import { VectorRun } from "../shared/vector_run.ts";
import { PAPER } from "./paper.ts";
import {
  bySize,
  descended,
  gradientOf,
  joinNets,
  labelled,
  type Net,
  type Points,
  studentNet,
  teacherNet,
} from "./toy.ts";

const RATES = [0.1, 0.01, 0.001], TIME = 5, DENSITY = 0.25;

export const balance: Claim = claim({
  id: "nanoadam/balance",
  paper: PAPER,
  label: "§2.3",
  source: "remark",
  statement: "Gradient flow keeps aᵢ² = ‖wᵢ‖², so the drift of gradient descent is proportional to its step.",
  assumptions: "The start is balanced, and every entry is trained.",
  kind: "mathematics",
  control: "Only the smallest quarter of each layer's entries is trained, as NanoAdam would.",
  expected: "holds",
  options: { points: whole(64, "The Gaussian inputs", { min: 16 }) },

  async run({ points: count }, lab) {
    const random = lab.random("toy"), data = labelled(teacherNet(2, random), count, random);
    const [signs, w] = studentNet(random),
      squareOf = (w: Net[1], i: number): number => w[2 * i] ** 2 + w[2 * i + 1] ** 2;
    const start: Net = [signs.map((a, i) => Math.sign(a) * Math.sqrt(squareOf(w, i))), w];
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const control of [false, true]) {
      await lab.pause();
      const mask = control ? { support: "small", density: DENSITY, maskEvery: Infinity } as const : undefined;
      const drifts = RATES.map((rate) => {
        const [a, w] = descended(start, data, rate, Math.round(TIME / rate), mask);
        return Math.max(...a.map((a, i) => Math.abs(a * a - squareOf(w, i))));
      });
      RATES.forEach((rate, i) => {
        const series = control ? "A quarter of the entries" : "All entries";
        points.push({
          series,
          x: rate,
          measured: drifts[i],
          control,
          ...!control && { predicted: drifts[2] * rate / RATES[2] },
        });
        if (i === 0) return;
        // The next term is smaller by about the step times the curvature, which is 2 or less.
        const description = `${series}: drift at a step of ${RATES[i - 1]} over that at ${rate}`;
        checks.push(check(control ? "control" : "claim", description, drifts[i - 1] / drifts[i], "=", 10, 2));
      });
    }
    return {
      instance: `20 balanced neurons fit 2 on ${count} points, for a time of ${TIME}`,
      checks,
      charts: [{
        title: "Loss of balance",
        x: { label: "Step", log: true },
        y: { label: "Largest |a² − ‖w‖²|", log: true },
        points,
      }],
    };
  },
});

/** The same network and points, with the inputs turned until the largest neuron lies along an axis. */
function turned(net: Net, { x, y }: Points): [Net, Points] {
  const [a, w] = net, top = bySize(net)[0], angle = Math.atan2(w[2 * top + 1], w[2 * top]);
  const turn = (pairs: Net[1]): Float64Array =>
    Float64Array.from(
      pairs,
      (value, i) => Math.cos(angle) * value + (i % 2 ? -1 : 1) * Math.sin(angle) * pairs[i ^ 1],
    );
  return [[a, turn(w)], { x: turn(x), y }];
}

/** Whether the two largest neurons keep every bit through some steps of NanoAdam's code on a static mask. */
async function preserves(net: Net, data: Points, support: string, { signal }: Lab): Promise<boolean> {
  const options = { support, density: DENSITY, mask: "static", learningRate: 0.1 };
  const gradient = (vectors: Float32Array[]): Net => gradientOf(vectors as Net, data);
  using run = new VectorRun({ method: "nanoadam+sgd", options, start: net, gradient, steps: 3, signal });
  const before = await run.vectors();
  await run.advance();
  const after = await run.vectors(),
    same = (layer: number, i: number): boolean => before[layer][i] === after[layer][i];
  return bySize(net).slice(0, 2).every((i) => same(0, i) && same(1, 2 * i) && same(1, 2 * i + 1));
}

/** Whether each entry of the two largest neurons lies above the smallest quarter of its layer. */
function topIsLarge(net: Net): boolean {
  const [a, w] = net,
    isLarge = (layer: Net[0], i: number): boolean =>
      layer.filter((value) => Math.abs(value) < Math.abs(layer[i])).length >= DENSITY * layer.length;
  return bySize(net).slice(0, 2).every((i) => isLarge(a, i) && isLarge(w, 2 * i) && isLarge(w, 2 * i + 1));
}

export const preserving: Claim = claim({
  id: "nanoadam/preserving",
  paper: PAPER,
  label: "Definition 2.1, Figure 3",
  source: "remark",
  statement: "Training the small weights leaves the largest neurons, by |a|·‖w‖, unchanged.",
  assumptions: "The network was pretrained in the feature-learning regime.",
  kind: "method",
  control: "The entries with the largest gradients are trained.",
  qualification:
    "The theory selects whole neurons, for which it is true by construction. The method selects entries, and a " +
    "large neuron that lies near an axis has a small one. It holds if the largest neurons have none, as most do.",
  repair: { assumes: "the largest neurons have no small entry", inPaper: "its theory selects whole neurons" },
  expected: "conditional",
  options: { draws: whole(24, "The pretrained networks", { min: 12 }) },

  async run({ draws }, lab) {
    const rows: Record<"qualifies" | "small" | "turned" | "gradient", boolean>[] = [];
    for await (const seed of lab.draws(draws)) {
      const random = lab.random(seed), teacher = teacherNet(2, random);
      const net = descended(studentNet(random), labelled(teacher, 64, random), 0.2, 300);
      const data = labelled(joinNets(teacher, teacherNet(1, random)), 64, random);
      rows.push({
        qualifies: topIsLarge(net),
        small: await preserves(net, data, "small", lab),
        turned: await preserves(...turned(net, data), "small", lab),
        gradient: await preserves(net, data, "gradient", lab),
      });
    }
    const share = (some: typeof rows, key: keyof typeof rows[0]): number =>
      some.filter((row) => row[key]).length / some.length;
    const qualified = rows.filter(({ qualifies }) => qualifies),
      error = SIGMAS * Math.sqrt(0.7 * 0.3 / draws);
    const among = `among the ${qualified.length} whose largest neurons have no small entry`;
    const shares = {
      "No small entry": share(qualified, "small"),
      "As drawn": share(rows, "small"),
      "Turned to an axis": share(rows, "turned"),
      "Largest gradients": share(qualified, "gradient"),
    };
    return {
      instance:
        `${draws} students of 20 neurons, pretrained on 2 and then given a third; a static mask of a quarter`,
      checks: [
        check("claim", `Share preserved ${among}`, shares["No small entry"], "=", 1, 0),
        check("claim", "Share preserved of all", shares["As drawn"], "≥", 0.7, error),
        check(
          "printed",
          "Share preserved with the largest neuron on an axis",
          shares["Turned to an axis"],
          "=",
          1,
          0,
        ),
        check(
          "control",
          `Share preserved by largest gradients, ${among}`,
          shares["Largest gradients"],
          "=",
          1,
          0,
        ),
      ],
      charts: [{
        title: "Networks whose two largest neurons keep every bit",
        x: { label: "Case" },
        y: { label: "Share" },
        points: Object.entries(shares).map(([series, measured], i) => ({
          series,
          x: i + 1,
          measured,
          control: i === 3,
        })),
      }],
    };
  },
});
