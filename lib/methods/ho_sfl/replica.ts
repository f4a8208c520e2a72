/** One copy of θ_c with its optimiser. Copies that apply the same log are the same bit for bit. */
import { createHash } from "node:crypto";
import { takeRows } from "../../gpu/ops/rows.ts";
import { tf } from "../../gpu/tf.ts";
import type { Parameter } from "../../models/parameter.ts";
import { Pass } from "../../models/site.ts";
import { denseSampler } from "../core/directions.ts";
import type { Optimizer, Step } from "../core/parts.ts";
import type { Direction } from "../core/probe.ts";
import type { State } from "../core/state.ts";
import type { LogEntry } from "./ledger.ts";

/** Σ_p weight_p · u_p, where seed s_p stands for u_p ~ N(0, I) (Eq. 15, 21). */
export function along(seeds: readonly number[], weights: readonly number[]): Direction {
  return denseSampler()(seeds.map((seed, p) => ({ seed: String(seed), weight: weights[p] })));
}

/** ĝ = Σ_p v̄_p·u_p / Pμ (Eq. 19, 22). */
export function reconstruct({ seeds, scalars }: Omit<LogEntry, "rate">, epsilon: number): Direction {
  return along(seeds, scalars.map((scalar) => scalar / (seeds.length * epsilon)));
}

/** The SHA-256 digest of some parameters' names and values, in hexadecimal. */
export async function digestOf(
  parameters: readonly Parameter[],
  valuesOf = ({ tensor }: Parameter): ArrayBufferView | Promise<ArrayBufferView> => tensor.data(),
): Promise<string> {
  const hash = createHash("sha256");
  for (const parameter of parameters) {
    const { name } = parameter, { buffer, byteOffset, byteLength } = await valuesOf(parameter);
    hash.update(name).update(new Uint8Array(buffer, byteOffset, byteLength));
  }
  return hash.digest("hex");
}

/** The first 128 bits of a digest, as the counts of a message. */
export function digestWords(digest: string): Int32Array {
  return Int32Array.from({ length: 8 }, (_, i) => parseInt(digest.slice(4 * i, 4 * i + 4), 16));
}

/** It borrows its parameters and its state. */
export class Replica {
  /** `weights` stand in for the model's parameters of the same names. `version` counts the rounds applied. */
  constructor(
    readonly weights: readonly Parameter[],
    readonly state: State,
    readonly optimizer: Optimizer,
    readonly epsilon: number,
    public version = 0,
  ) {}

  /** A pass through this copy or, given a seed, through θ_c + μu. That is formed as it is read, so nothing drifts. */
  pass(seed?: number): Pass {
    const byName = new Map(this.weights.map((weight) => [weight.name, weight]));
    const u = seed === undefined ? undefined : along([seed], [1]);
    return new Pass({
      read: ({ name }) => {
        const own = byName.get(name);
        return own && u ? u(own).addTo(own.tensor, this.epsilon) : own?.tensor;
      },
      readRows: ({ name }, rows) => {
        const own = byName.get(name);
        return own && u && u(own).addToRows(takeRows(own.tensor, rows), rows, this.epsilon);
      },
    });
  }

  /**
   * Takes the next round's step (Eq. 20, 23), with the whole optimiser: moments, step count and decay. The version
   * then moves past that round, where Algorithm 1 leaves it on the round and so would apply it twice.
   */
  apply(entry: LogEntry): void {
    const gradient = reconstruct(entry, this.epsilon);
    // The two optimisers that HO-SFL accepts read nothing else of a step.
    const step = { rate: entry.rate, index: this.version, state: this.state } as Step;
    for (const weight of this.weights) tf.tidy(() => this.optimizer.update(weight, gradient(weight), step));
    this.version++;
  }
}
