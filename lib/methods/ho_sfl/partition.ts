/** Which examples each client holds, which clients a round samples, and the batches they draw. */
import { TunebookError } from "../../base/errors.ts";
import { Random } from "../../base/random.ts";
import { sum } from "../../base/statistics.ts";
import type { Example } from "../../data/dataset.ts";
import { range } from "../../models/rows.ts";
import type { FederationOptions } from "./options.ts";

/** The logarithm of a Gamma(shape) number, by Marsaglia and Tsang's method. At small shapes the number underflows. */
function logGamma(shape: number, random: Random): number {
  if (shape < 1) return logGamma(shape + 1, random) + Math.log(1 - random.uniform()) / shape;
  const d = shape - 1 / 3;
  while (true) {
    const x = random.normal(), v = (1 + x / Math.sqrt(9 * d)) ** 3;
    if (v > 0 && Math.log(random.uniform()) < x * x / 2 + d * (1 - v + Math.log(v))) return Math.log(d * v);
  }
}

/** Cuts each class among the clients in shares drawn from a symmetric Dirichlet distribution. */
function byClass(examples: Example[], clients: number, concentration: number, random: Random): Example[][] {
  if (examples.some(({ label }) => !Number.isInteger(label))) {
    throw new TunebookError(`Cannot split the data by class, since it has none: set "partition" to "iid"`);
  }
  const shares = range(0, clients).map((): Example[] => []);
  for (const members of Map.groupBy(examples, ({ label }) => label).values()) {
    const logs = shares.map(() => logGamma(concentration, random)),
      top = logs.reduce((a, b) => Math.max(a, b));
    const weights = logs.map((log) => Math.exp(log - top)), total = weights.reduce((a, b) => a + b);
    let passed = 0, next = 0;
    weights.forEach((weight, client) => {
      const end = Math.round((passed += weight) / total * members.length);
      while (next < end) shares[client].push(members[next++]);
    });
  }
  // A client with nothing could not take its turn.
  for (const share of shares.filter(({ length }) => length === 0)) {
    share.push(shares.reduce((most, other) => other.length > most.length ? other : most).pop()!);
  }
  return shares;
}

/** Each client's examples. They are disjoint, unless there are fewer examples than clients. */
export function partition(
  examples: readonly Example[],
  { clients, partition, concentration }: Pick<FederationOptions, "clients" | "partition" | "concentration">,
  seed: number,
): Example[][] {
  const random = new Random(seed, "partition"), shuffled = random.shuffled(examples);
  const count = Math.max(clients, shuffled.length),
    dealt = range(0, count).map((i) => shuffled[i % shuffled.length]);
  if (partition === "dirichlet") return byClass(dealt, clients, concentration, random);
  return [...Map.groupBy(dealt, (_, i) => i % clients).values()];
}

/** All clients in a uniformly random order. A round takes the first K that are there. */
export function samplingOrder(clients: number, seed: number, round: number): number[] {
  return new Random(seed, "sampling", round).shuffled(range(0, clients));
}

/**
 * A client's batch. It depends on the step alone, so a restarted client has no position in its data to recover.
 * Examples repeat within it only if the client has too few.
 */
export function batchOf(
  share: readonly Example[],
  size: number,
  seed: number,
  client: number,
  step: number,
): Example[] {
  const random = new Random(seed, "batch", client, step), picked = new Set<number>();
  while (picked.size < Math.min(size, share.length)) picked.add(random.below(share.length));
  const order = [...picked];
  return range(0, size).map((i) => share[order[i % order.length]]);
}

/** The weights of a mean over clients that hold these numbers of examples (§3.1). */
export function meanWeights(sizes: readonly number[], weighting: FederationOptions["weighting"]): number[] {
  const total = sum(sizes);
  return sizes.map((size) => weighting === "size" ? size / total : 1 / sizes.length);
}
