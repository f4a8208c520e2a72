/** Draws of HO-SFL's gradients at a fixed point, and what is checked of their means. */
import { dot, squaredDistance, type Values } from "../../base/algebra.ts";
import { Sample, SIGMAS } from "../../base/statistics.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import { reconstruct } from "../../methods/ho_sfl/replica.ts";
import type { Lab } from "../claim.ts";
import type { Check } from "../records.ts";
import { check, type Role } from "../shared/checks.ts";
import { openFederation, type Watchers } from "./federation.ts";
import { type Wave, waveTrial } from "./wave.ts";

/** What the optimiser of one side is handed in each of some whole rounds. */
export async function roundGradients(
  side: "client" | "server",
  wave: Wave,
  rounds: number,
  options: Record<string, unknown>,
  lab: Lab,
  watchers: Watchers = {},
): Promise<Float32Array[]> {
  const taken: Tensor[] = [], seed = lab.random(side, JSON.stringify(options)).seed();
  using federation = await openFederation(waveTrial(wave, seed, options), {
    ...watchers,
    onUpdate(parameter, gradient): void {
      if (parameter === federation.server.sides[side][0]) taken.push(tf.keep(gradient.dense().clone()));
    },
  });
  try {
    for (let round = 0; round < rounds; round++) {
      await lab.pause();
      await federation.step(round);
    }
    return await Promise.all(taken.map((tensor) => tensor.data<"float32">()));
  } finally {
    tf.dispose(taken);
  }
}

/**
 * One client with one example probes `count` directions in a single round. For each P that is asked for they are
 * then taken P at a time, which gives independent draws of ĝ_m. `shift` is added to every scalar.
 */
export async function localEstimates(
  wave: Wave,
  count: number,
  epsilon: number,
  groupings: { directions: number; shift?: number }[],
  lab: Lab,
): Promise<Float32Array[][]> {
  const options = { clients: 1, directions: count, epsilon, overlap: false };
  const seed = lab.random(JSON.stringify(wave), epsilon).seed();
  using federation = await openFederation(waveTrial({ ...wave, spread: 0, noise: 0 }, seed, options));
  await federation.step(0);
  const { sides: { client: [theta] }, ledger: { log: [{ seeds, scalars }] } } = federation.server;
  const estimates = groupings.map((): Float32Array[] => []);
  for (const [i, { directions, shift = 0 }] of groupings.entries()) {
    for (let end = directions; end <= count; end += directions) {
      await lab.pause();
      const own = scalars.slice(end - directions, end).map((scalar) => scalar + shift);
      const gradient = reconstruct({ seeds: seeds.slice(end - directions, end), scalars: own }, epsilon);
      estimates[i].push(await valuesOf(() => gradient(theta).dense()));
    }
  }
  return estimates;
}

/** The draws' squared lengths, each times `factor`. */
export function squares(draws: readonly Values[], factor = 1): Sample {
  return new Sample(draws.map((draw) => factor * dot(draw, draw)));
}

/** Checks that the draws' mean lies within `bound` of `target`, allowing for its standard error in norm. */
export function checkBias(
  role: Role,
  description: string,
  draws: readonly Values[],
  target: Float64Array,
  bound: number,
): Check {
  const entries = [...target].map((_, j) => new Sample(draws.map((draw) => draw[j])));
  const distance = Math.sqrt(squaredDistance(Float64Array.from(entries, ({ mean }) => mean), target));
  const error = Math.hypot(...entries.map(({ standardError }) => standardError));
  return check(role, description, distance, "≤", bound, SIGMAS * error);
}
