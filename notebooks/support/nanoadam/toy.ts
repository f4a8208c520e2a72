/** Figures 3 and 7, and Tables 8 and 9: a student of 20 neurons learns a teacher of 2, and then one or two more. */
import { squaredDistance } from "../../../lib/base/algebra.ts";
import { yieldToEventLoop } from "../../../lib/base/pace.ts";
import { Random } from "../../../lib/base/random.ts";
import { Sample } from "../../../lib/base/statistics.ts";
import {
  descended,
  joinNets,
  labelled,
  lossOf,
  type Net,
  studentNet,
  teacherNet,
} from "../../../lib/theory/nanoadam/toy.ts";
import { isQuick } from "../small_scale.ts";

/** The paper's steps. It gives no number of points, density or mask interval, so those are ours. */
const STEPS = 10_000, POINTS = 100, MASK = { density: 0.25, maskEvery: 100 };

/** A quarter of the paper's rates. At its own, pretraining diverges or oscillates on most seeds. */
const PRETRAINING_RATE = 0.5, TUNING_RATE = 0.25;

/** One fine-tuning. */
export interface ToyRun {
  seed: number;
  added: number;
  support: "small" | "gradient";
  teacher: Net;
  pretrained: Net;
  tuned: Net;
  loss: number;
  shift: number;
}

/** Both rules, with one and with two added neurons, from the same pretrained student of each seed. */
export async function toyRuns(seeds: number): Promise<ToyRun[]> {
  const runs: ToyRun[] = [], steps = isQuick() ? 20 : STEPS;
  for (let seed = 0; seed < seeds; seed++) {
    const random = new Random(seed, "toy"), first = teacherNet(2, random);
    const pretrained = descended(
      studentNet(random),
      labelled(first, POINTS, random),
      PRETRAINING_RATE,
      steps,
    );
    for (const added of [1, 2]) {
      const teacher = joinNets(first, teacherNet(added, random));
      const [train, test] = [POINTS, 1000].map((count) => labelled(teacher, count, random));
      for (const support of ["small", "gradient"] as const) {
        await yieldToEventLoop();
        const tuned = descended(pretrained, train, TUNING_RATE, steps, { support, ...MASK });
        const shift = Math.sqrt(
          squaredDistance(tuned[0], pretrained[0]) + squaredDistance(tuned[1], pretrained[1]),
        );
        runs.push({ seed, added, support, teacher, pretrained, tuned, loss: lossOf(tuned, test), shift });
      }
    }
  }
  return runs;
}

/** Means and standard deviations over the seeds, and the median loss. */
export function toyTable(runs: readonly ToyRun[]): Record<string, string | number>[] {
  const spread = (values: number[]): string => {
    const { mean, variance } = new Sample(values);
    return `${mean.toPrecision(2)} ± ${Math.sqrt(variance).toPrecision(2)}`;
  };
  return [...Map.groupBy(runs, ({ added, support }) => `${added} ${support}`).values()].map((group) => {
    const losses = group.map(({ loss }) => loss).sort((a, b) => a - b);
    return {
      "Added neurons": group[0].added,
      "Selection": group[0].support,
      "Test loss": spread(losses),
      "Median": (losses[losses.length - 1 >> 1] + losses[losses.length >> 1]) / 2,
      "ℓ2 shift": spread(group.map(({ shift }) => shift)),
    };
  });
}

/** Each neuron as the point |a|·w, with where it was pretrained, and the teacher's neurons. */
export function neuronsOf({ teacher, pretrained, tuned, added, support }: ToyRun): {
  added: string;
  support: string;
  isTeacher: boolean;
  sign: string;
  from: number[];
  to: number[];
}[] {
  const point = (
    [a, w]: Net,
    i: number,
  ): number[] => [Math.abs(a[i]) * w[2 * i], Math.abs(a[i]) * w[2 * i + 1]];
  return [teacher, tuned].flatMap((net) =>
    Array.from(net[0], (a, i) => ({
      added: `${added} added`,
      support,
      isTeacher: net === teacher,
      sign: a > 0 ? "a > 0" : "a < 0",
      from: net === teacher ? [0, 0] : point(pretrained, i),
      to: point(net, i),
    }))
  );
}
