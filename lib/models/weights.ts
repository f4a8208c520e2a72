import { TunebookError } from "../base/errors.ts";
import { tf } from "../gpu/tf.ts";
import type { Checkpoint } from "./checkpoint.ts";
import { Embedding, Linear, type LinearRole, Norm } from "./layers.ts";
import { Parameter, type ParameterRole } from "./parameter.ts";

/** Builds layers from a checkpoint's tensors, checking each shape against the config. */
export class Weights {
  readonly #loaded = new Map<string, Parameter>();

  constructor(readonly checkpoint: Checkpoint) {}

  /** Asking twice gives the same parameter, which is how weights are tied. */
  async parameter(name: string, shape: number[], role: ParameterRole = "backbone"): Promise<Parameter> {
    if (this.#loaded.has(name)) return this.#loaded.get(name)!;
    const found = this.checkpoint.shapes.get(name);
    if (!found || !tf.util.arraysEqual([...found], shape)) {
      throw new TunebookError(
        `Cannot load "${this.checkpoint.name}": its tensor "${name}" is ${
          found ? `[${found}]` : "missing"
        }, ` +
          `but its config asks for [${shape}]`,
      );
    }
    const parameter = new Parameter(name, tf.tensor(await this.checkpoint.read(name), shape), role);
    this.#loaded.set(name, parameter);
    return parameter;
  }

  async linear(name: string, inputs: number, outputs: number, role: LinearRole): Promise<Linear> {
    const weight = await this.parameter(`${name}.weight`, [outputs, inputs]);
    return new Linear(name, weight, await this.parameter(`${name}.bias`, [outputs]), role);
  }

  async layerNorm(name: string, width: number, epsilon: number, role?: ParameterRole): Promise<Norm> {
    const weight = await this.parameter(`${name}.weight`, [width], role);
    return new Norm(
      name,
      { centred: true, epsilon },
      weight,
      await this.parameter(`${name}.bias`, [width], role),
    );
  }

  async embedding(name: string, entries: number, width: number): Promise<Embedding> {
    return new Embedding(name, await this.parameter(`${name}.weight`, [entries, width], "embedding"));
  }

  /** Frees what was read, after a load that failed. */
  discard(): void {
    for (const parameter of this.#loaded.values()) parameter.dispose();
  }
}
