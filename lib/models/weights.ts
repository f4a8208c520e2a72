import { TunebookError } from "../base/errors.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { checkRoom, currentDevice } from "../gpu/backend.ts";
import { capabilities } from "../gpu/capabilities.ts";
import { STORED_FORMATS, type StoredFormat } from "../gpu/formats.ts";
import { noise, stream } from "../gpu/noise.ts";
import type { NormAttrs } from "../gpu/ops/norm.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Checkpoint, FileTensor } from "./checkpoint.ts";
import { fusedOutputs, type Part, runsOf, takePart } from "./fused.ts";
import { Embedding, Linear, type LinearRole, Norm } from "./layers.ts";
import { Parameter, type ParameterRole } from "./parameter.ts";
import { parametersIn } from "./site.ts";

/** Where a parameter lies in a Hugging Face checkpoint. */
export interface Origin {
  /** The tensor's name, without the base model's prefix. */
  name: string;
  shape: number[];
  /** It belongs to a head, so its name never takes the prefix. */
  inHead?: boolean;
  /** The tensor is [in, out], as in GPT-2's `Conv1D`. */
  transposed?: boolean;
  /** The parameter has only some of the tensor's outputs. */
  part?: Part;
}

/** How an architecture names its tensors. */
export interface Naming {
  /** The attribute that holds the base model in a model with a head, such as "bert". */
  prefix: string;
  /** What its classes' names start with, such as "Bert". */
  family: string;
  /** The name in a loaded `transformers` model, where it is not the name in files. */
  inMemory?(name: string): string;
}

/** How one tensor is read, or drawn. */
export interface TensorOptions extends Partial<Origin> {
  role?: ParameterRole;
  /** Random weights start at this constant, and not at noise. */
  constant?: number;
  /** A factor on the noise that random weights start at. */
  gain?: number;
}

/** What a norm computes. It has a bias if it is `centred`, unless `bias` says otherwise. */
export type NormKind = NormAttrs & { bias?: boolean; offset?: number };

/** Swaps the axes of a [rows, columns] matrix. */
export function transposeValues<Values extends Float32Array | Uint16Array>(
  values: Values,
  rows: number,
): Values {
  const columns = values.length / rows, result = values.slice() as Values;
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      result[column * rows + row] = values[row * columns + column];
    }
  }
  return result;
}

/** The format in which the backend can take a tensor straight from its file. Vectors are small, and are widened. */
export function keptFormat(
  stored: Pick<FileTensor, "format" | "shape"> | undefined,
  transposed = false,
): StoredFormat | undefined {
  // A plan starts no backend, and assumes the native kernels until one has started.
  const format = stored?.format as StoredFormat, keeps = !currentDevice() || capabilities().keeps?.(format);
  if (
    stored?.shape.length !== 2 || !Object.hasOwn(STORED_FORMATS, format) || !keeps
  ) return undefined;
  return !transposed || STORED_FORMATS[format].bytes === 2 ? format : undefined;
}

/** Builds layers from a checkpoint's tensors, checking each shape against the config. */
export class Weights {
  /** Every parameter that `transformers` has a place for. */
  readonly origins: Map<Parameter, Origin> = new Map();
  /** The number formats of the tensors that were read. */
  readonly formats: Set<string> = new Set();
  readonly #layers: Linear[] = [];

  /** With `random`, weights are drawn as `transformers` draws them, and the checkpoint's are not read. */
  constructor(
    readonly checkpoint: Checkpoint,
    readonly naming: Naming,
    readonly random?: { seed: number; deviation: number },
    /** Is given each linear layer once it has been read. */
    readonly onLoaded?: (layer: Linear) => Promise<void>,
  ) {}

  /** What the checkpoint calls a tensor: with or without the prefix, by its old name or its new one. */
  find(name: string): string | undefined {
    if (this.random) return undefined;
    const old = name.replace(/(?<=LayerNorm\.)weight$/, "gamma").replace(/(?<=LayerNorm\.)bias$/, "beta");
    return [name, old, this.naming.inMemory?.(name) ?? name]
      .flatMap((spelling) => [`${this.naming.prefix}.${spelling}`, spelling])
      .find((spelling) => this.checkpoint.shapes.has(spelling));
  }

  /** How many of a network's `depth` blocks are built. */
  blocksOf(depth: number): number {
    return Math.min(depth, this.checkpoint.firstBlocks ?? depth);
  }

  /** Whether {@link parameter} can give this tensor. */
  has(name: string): boolean {
    return this.random !== undefined || this.find(name) !== undefined;
  }

  async parameter(name: string, shape: number[], options: TensorOptions = {}): Promise<Parameter> {
    const { role = "backbone", constant, gain = 1, ...stored } = options, origin = { name, shape, ...stored };
    await yieldToEventLoop();
    if (!this.random) return this.adopt(name, await this.#read(origin, shape), role, origin);
    checkRoom(`the tensor "${name}"`, 4 * tf.util.sizeFromShape(shape));
    const values = constant === undefined
      ? noise(stream(this.random.seed, `initial ${name}`), shape, gain * this.random.deviation)
      : tf.fill(shape, constant);
    return this.adopt(name, values, role, origin);
  }

  /** Makes a parameter of `tensor`, to be exported at `origin`. */
  adopt(name: string, tensor: Tensor, role: ParameterRole, origin: Origin): Parameter {
    const parameter = new Parameter(name, tensor, role);
    this.origins.set(parameter, origin);
    return parameter;
  }

  async #read({ name, shape, transposed, part }: Origin, wanted: number[]): Promise<Tensor> {
    const key = this.find(name), found = key && this.checkpoint.shapes.get(key);
    if (!found || !tf.util.arraysEqual([...found], shape)) {
      throw new TunebookError(
        `Cannot load "${this.checkpoint.name}": its tensor "${key ?? name}" is ` +
          `${found ? `[${found}]` : "missing"}, but its config asks for [${shape}]`,
      );
    }
    const stored = this.checkpoint.stored?.(key), format = keptFormat(stored, transposed);
    if (stored) this.formats.add(stored.format);
    if (stored && format) {
      return await capabilities().store!(format, wanted, async (bytes) => {
        if (!transposed) {
          for (const { own, fused, length } of runsOf(part, bytes.length)) {
            await stored.readInto(bytes.subarray(own, own + length), fused);
          }
          return;
        }
        const halves = new Uint16Array(tf.util.sizeFromShape(shape));
        await stored.readInto(new Uint8Array(halves.buffer), 0);
        takePart(part, new Uint8Array(transposeValues(halves, shape[0]).buffer), bytes);
      });
    }
    const whole = await this.checkpoint.read(key);
    const values = transposed ? transposeValues(whole, shape[0]) : whole;
    return tf.tensor(
      part ? takePart(part, values, new Float32Array(tf.util.sizeFromShape(wanted))) : values,
      wanted,
    );
  }

  /** `module` is the stored layer, where this one is a `part` of it. */
  async linear(
    name: string,
    inputs: number,
    outputs: number,
    role?: LinearRole,
    { bias = true, module = name, transposed, gain, ...shared }:
      & Pick<TensorOptions, "inHead" | "transposed" | "part" | "gain">
      & { bias?: boolean; module?: string } = {},
  ): Promise<Linear> {
    const all = fusedOutputs(shared.part, outputs), shape = transposed ? [inputs, all] : [all, inputs];
    const matrix = { ...shared, name: `${module}.weight`, shape, transposed, gain };
    const vector = { ...shared, name: `${module}.bias`, shape: [all], constant: 0 };
    const layer = new Linear(
      name,
      await this.parameter(`${name}.weight`, [outputs, inputs], matrix),
      bias ? await this.parameter(`${name}.bias`, [outputs], vector) : undefined,
      role,
    );
    this.#layers.push(layer);
    await this.onLoaded?.(layer);
    return layer;
  }

  async norm(name: string, width: number, kind: NormKind, options: TensorOptions = {}): Promise<Norm> {
    const { centred, epsilon, bias = centred, offset = 0 } = kind;
    return new Norm(
      name,
      { centred, epsilon },
      await this.parameter(`${name}.weight`, [width], { ...options, constant: 1 - offset }),
      bias ? await this.parameter(`${name}.bias`, [width], { ...options, constant: 0 }) : undefined,
      offset,
    );
  }

  async embedding(name: string, entries: number, width: number): Promise<Embedding> {
    return new Embedding(
      name,
      await this.parameter(`${name}.weight`, [entries, width], { role: "embedding" }),
    );
  }

  /** The layer that scores every word. When `tied`, its weight is the embedding's own parameter. */
  async wordScores(name: string, words: Embedding, tied: boolean, bias?: Parameter): Promise<Linear> {
    const own = { role: "embedding", inHead: true } as const;
    const unread = tied || this.checkpoint.firstBlocks !== undefined;
    const weight = unread ? words.weight : await this.parameter(`${name}.weight`, words.weight.shape, own);
    return new Linear(name, weight, bias);
  }

  /** Frees what was read, after a load that failed. */
  discard(): void {
    for (const parameter of [...this.origins.keys(), ...parametersIn(this.#layers)]) parameter.dispose();
  }
}
