/** A black-box method is a search over token choices and a short vector z. It is told nothing but losses. */
import type { Random } from "../../base/random.ts";
import { mean } from "../../base/statistics.ts";

/** A prompt as a search sees it. */
export interface Probe {
  /** A candidate's number for each position. Without them the prompt has its fixed start. */
  choices?: readonly number[];
  /** z: one for the whole batch, or one for each example. Without any, the tokens have no offset. */
  points?: readonly Float64Array[];
}

/** All that a search keeps between steps, by name. */
export type Memory = Readonly<Record<string, Float64Array>>;

/** What one step is given. */
export interface Turn {
  /** One query for each probe, all on this step's batch. Gives each example's loss under each probe. */
  ask(probes: readonly Probe[]): Promise<number[][]>;
  /** From 0. */
  index: number;
  random: Random;
  /** The learning rate of this step. */
  rate: number;
  /** The examples that may each have a prompt of their own: the batch's, or 1. */
  separate: number;
}

/** One method. A step changes nothing that it is given, so one that fails can be taken again. */
export interface Search {
  /** It learns tokens, and it learns z. */
  readonly learns: { tokens: boolean; offsets: boolean };
  /** How far its probes go, if z moves only when they change the loss. */
  readonly reach?: number;
  start(candidates: number): Memory;
  /** The queries of step `index`. */
  cost(index: number): number;
  step(memory: Memory, turn: Turn): Promise<Memory>;
  /** The prompt to use. */
  best(memory: Memory): Probe;
}

/** The batch's loss under each probe. */
export async function batchLosses({ ask }: Pick<Turn, "ask">, probes: readonly Probe[]): Promise<number[]> {
  return (await ask(probes)).map(mean);
}

/** A draw of N(0, I). */
export function gaussian(length: number, random: Random): Float64Array {
  const u = new Float64Array(length);
  for (let i = 0; i < length; i++) u[i] = random.normal();
  return u;
}

/** x + distance·u */
export function moved(x: Float64Array, distance: number, u: Float64Array): Float64Array {
  return x.map((value, i) => value + distance * u[i]);
}
