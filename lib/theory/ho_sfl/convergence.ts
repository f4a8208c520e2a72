/** Whole runs of SGD: Theorem 4.4 and Remark 4.6. */
import { dot } from "../../base/algebra.ts";
import { whole } from "../../base/options.ts";
import { mean, Sample } from "../../base/statistics.ts";
import { type Claim, claim, type Lab } from "../claim.ts";
import type { ChartPoint, Check } from "../records.ts";
import { check, checkBelow, type Role } from "../shared/checks.ts";
import { openTrial, type Trial } from "./federation.ts";
import { biasBound, expansion, GAMMA, PAPER, probeVariance, VARIANCE } from "./paper.ts";
import {
  clientGradient,
  CLIENTS,
  gapOf,
  SAMPLED,
  varianceBound,
  WAVE,
  type Wave,
  waveTrial,
} from "./wave.ts";

const DIRECTIONS = 2, EPSILON = 1e-3, CALM: Wave = { ...WAVE, spread: 0.1, noise: 0.1 };
const C1 = expansion(CALM.dimensions, DIRECTIONS), RATE = 1 / (2 * C1);
const OPTIONS = { directions: DIRECTIONS, epsilon: EPSILON, learningRate: RATE };

const INSTANCE =
  `sin(θ_c + x) and ½‖θ_s − y‖² with d_c = ${CALM.dimensions} and Γ = β = 1; ${SAMPLED} of ${CLIENTS} ` +
  `clients; P = ${DIRECTIONS}; SGD at the limit η = 1/(2βC₁)`;

/** ‖∇L‖² before each round of a run. */
async function squaredGradients(wave: Wave, trial: Trial, rounds: number, lab: Lab): Promise<number[]> {
  using session = await openTrial(trial);
  const found: number[] = [], [client, server] = session.model.parameters;
  while (true) {
    const below = clientGradient(wave, await client.tensor.data()),
      above = await server.tensor.data<"float32">();
    if (found.push(dot(below, below) + dot(above, above)) === rounds) return found;
    await lab.pause();
    await session.stepper.step(found.length - 1);
  }
}

/** The right side of Eq. 26. */
function boundAt(wave: Wave, rounds: number): number {
  const variance = varianceBound(wave),
    omega = (C1 + 1 / SAMPLED) * variance + probeVariance(wave.dimensions, EPSILON);
  return 4 * gapOf(wave) / (RATE * rounds) + 2 * RATE * omega + 2 * biasBound(wave.dimensions, EPSILON) ** 2;
}

export const convergence: Claim = claim({
  id: "ho-sfl/convergence",
  paper: PAPER,
  label: "Theorem 4.4, Eq. 26",
  source: "result",
  statement: "For η ≤ 1/(2βC₁), the mean of E‖∇L‖² over T rounds is at most 4Δ/(ηT) + 2ηβ(Ω_c + Ω_s) + 2b².",
  assumptions: `L is β-smooth (Assumption 4.1). ${VARIANCE} ${GAMMA}`,
  kind: "method",
  control: "The side that starts far from its minimum is frozen: once the server, and once the client.",
  expected: "holds",
  options: {
    rounds: whole(140, "The rounds T of a run in which the client starts far off", { min: 140 }),
    draws: whole(3, "The runs from each start", { min: 2 }),
  },

  async run({ rounds: longest, draws }, lab) {
    const starts = [
      { far: "client", wave: { ...CALM, angle: 0 }, rounds: longest },
      { far: "server", wave: { ...CALM, angle: -Math.PI / 2, distance: 3 }, rounds: 40 },
    ];
    const checks: Check[] = [], points: ChartPoint[] = [];
    for (const { far, wave, rounds } of starts) {
      const runs = async (count: number, frozen: string): Promise<(T: number) => Sample> => {
        const all: number[][] = [];
        for await (const seed of lab.draws(count)) {
          all.push(await squaredGradients(wave, waveTrial(wave, seed, { ...OPTIONS, frozen }), rounds, lab));
        }
        return (T) => new Sample(all.map((run) => mean(run.slice(0, T))));
      };
      const trained = await runs(draws, "none"), frozen = await runs(2, far);
      for (const T of [10, Math.round(rounds / 2), rounds]) {
        const bound = boundAt(wave, T);
        checks.push(checkBelow("claim", `Mean ‖∇L‖², the ${far} far off, T = ${T}`, trained(T), bound));
        points.push({ series: `The ${far} far off`, x: T, measured: trained(T).mean, predicted: bound });
      }
      checks.push(
        checkBelow("control", `The same, with the ${far} frozen`, frozen(rounds), boundAt(wave, rounds)),
      );
      points.push({ series: `Frozen ${far}`, x: rounds, measured: frozen(rounds).mean, control: true });
    }
    return {
      instance: `${INSTANCE}; ${draws} runs from each of two starts`,
      checks,
      charts: [{
        title: "Mean squared gradient, against its bound",
        x: { label: "Rounds T", log: true },
        y: { label: "Mean of ‖∇L‖²", log: true },
        points,
      }],
    };
  },
});

/** Sums of up to some thousands of float32 numbers, in runs that are otherwise the same. */
const ROUNDING = 1e-3;

export const dimensionDecoupling: Claim = claim({
  id: "ho-sfl/dimension-decoupling",
  paper: PAPER,
  label: "Remark 4.6",
  source: "remark",
  statement: "Convergence depends on the client's dimension d_c, and not on the server's.",
  assumptions: "Those of Theorem 4.4, with σ², κ², β and Δ the same for every size of the server.",
  kind: "method",
  control: "ZO-SFL, which probes the server's weights too, at the same rate.",
  expected: "holds",
  options: {
    serverDimensions: whole(256, "The largest dimension d_s of the server", { min: 128, max: 1024 }),
  },

  async run({ serverDimensions: most }, lab) {
    const rounds = 20, sizes = [1, 16, most];
    const errors = async (method: string, options: Record<string, unknown>): Promise<number[]> => {
      const means = [];
      for (const serverDimensions of sizes) {
        const wave = { ...CALM, angle: 0, distance: 2, serverDimensions };
        means.push(
          new Sample(await squaredGradients(wave, waveTrial(wave, lab.seed, options, method), rounds, lab))
            .mean,
        );
      }
      return means;
    };
    const hybrid = await errors("ho-sfl", OPTIONS);
    const probing = await errors("zo-sfl", { epsilon: 0.1, learningRate: RATE, localSteps: 1 });
    const growth = (role: Role, name: string, means: number[], i: number): Check =>
      check(
        role,
        `${name}: the error with d_s = ${sizes[i]} over that with 1`,
        means[i] / means[0],
        "=",
        1,
        ROUNDING,
      );
    return {
      instance:
        `${INSTANCE}; ${rounds} rounds with one seed, the server's start and noise spread over its d_s weights`,
      checks: [
        growth("claim", "HO-SFL", hybrid, 1),
        growth("claim", "HO-SFL", hybrid, 2),
        growth("control", "ZO-SFL", probing, 2),
      ],
      charts: [{
        title: "Mean squared gradient as the server grows",
        x: { label: "Server's dimension d_s", log: true },
        y: { label: "Mean of ‖∇L‖²", log: true },
        points: sizes.flatMap((x, i) => [
          { series: "HO-SFL", x, measured: hybrid[i], predicted: hybrid[0] },
          { series: "ZO-SFL", x, measured: probing[i], control: true },
        ]),
      }],
    };
  },
});
