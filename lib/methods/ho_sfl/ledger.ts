/** What a server keeps besides weights. It is JSON in the run's state, and so is saved and resumed. */
import type { State } from "../core/state.ts";
import type { FaultKind, Kind } from "./wire.ts";

/** One round's update of the clients. The rate is kept because a resumed run may plan another decay. */
export interface LogEntry {
  seeds: number[];
  scalars: number[];
  rate: number;
}

/** The record of a split run. */
export interface Ledger {
  log: LogEntry[];
  /** The bytes of the encoded messages, by kind: to the server, and from it. */
  up: Partial<Record<Kind, number>>;
  down: Partial<Record<Kind, number>>;
  /** The refused messages and the timeouts. */
  faults: Partial<Record<FaultKind, number>>;
  /** The rounds that each client of this process has applied. */
  versions: Record<number, number>;
}

/** The ledger in a run's state, or in its snapshot's values. */
export function ledgerOf({ values }: Pick<State, "values">): Ledger {
  return (values.federation ??= { log: [], up: {}, down: {}, faults: {}, versions: {} }) as Ledger;
}

/** Adds to a count. */
export function tally<Key extends string>(counts: Partial<Record<Key, number>>, key: Key, amount = 1): void {
  counts[key] = (counts[key] ?? 0) + amount;
}

/** The bytes of a split run's encoded messages, both ways together. */
export interface Traffic {
  /** Activations with their labels, from the clients. */
  activations: number;
  /** The activations' gradients, from the server. */
  gradients: number;
  /** What keeps the clients' weights together: seeds, scalars and catch-up, or the baselines' whole weights. */
  aggregation: number;
  /** Clients saying that they are there, and the comparison of digests at the end. */
  control: number;
}

const PURPOSES: Record<Kind, keyof Traffic> = {
  activation: "activations",
  multiplier: "gradients",
  slope: "gradients",
  invite: "aggregation",
  scalars: "aggregation",
  average: "aggregation",
  fetch: "aggregation",
  history: "aggregation",
  weights: "aggregation",
  ready: "control",
  finish: "control",
  done: "control",
};

/** Sums a ledger's bytes by what they were for. */
export function trafficIn({ up, down }: Pick<Ledger, "up" | "down">): Traffic {
  const traffic = { activations: 0, gradients: 0, aggregation: 0, control: 0 };
  for (const [kind, bytes] of [up, down].flatMap(Object.entries)) traffic[PURPOSES[kind as Kind]] += bytes;
  return traffic;
}
