/** Random vectors, and repeated measurements that Stop can interrupt. */
import type { Random } from "../../base/random.ts";
import { Sample } from "../../base/statistics.ts";
import type { Lab } from "../claim.ts";

/** Independent Gaussian numbers with the deviation `scale`. */
export function normals(count: number, random: Random, scale = 1): Float64Array {
  return Float64Array.from({ length: count }, () => scale * random.normal());
}

/** What `count` calls of `measure` give. */
export async function repeat<T>(count: number, lab: Lab, measure: () => T | Promise<T>): Promise<T[]> {
  const values = [];
  while (values.length < count) {
    await lab.pause();
    values.push(await measure());
  }
  return values;
}

/** Some draws of a quantity. */
export async function sampled(
  lab: Lab,
  draws: number,
  draw: () => number | Promise<number>,
): Promise<Sample> {
  return new Sample(await repeat(draws, lab, draw));
}
