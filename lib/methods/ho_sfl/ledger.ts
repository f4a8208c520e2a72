/** What a server keeps besides weights. It is JSON in the run's state, and so is saved and resumed. */
import type { State } from "../state.ts";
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
