/** What a server tells a new client, as JSON: settings and a few sampled weights, never code or data. */
import * as v from "valibot";
import { TunebookError } from "../../base/errors.ts";
import { isRecord, listOf, NATURAL, RECORD, type Schema, TEXT, withFields } from "../../base/schemas.ts";
import { valuesOf } from "../../gpu/memory.ts";
import { TakeAt } from "../../gpu/ops/sparse.ts";
import { tf } from "../../gpu/tf.ts";
import type { Split } from "../../methods/ho_sfl/split.ts";
import { Refusal } from "../../methods/ho_sfl/wire.ts";
import type { Task } from "../../models/model.ts";
import type { ModelOptions } from "../../models/options.ts";
import { parametersIn } from "../../models/site.ts";

/** It changes when the messages do. */
export const PROTOCOL = 1;

/** Some entries of each weight on the clients' side, by name. */
export type Sketch = Record<string, number[]>;

/** All that a client needs besides its data and the model's files. */
export interface Manifest {
  protocol: number;
  session: string;
  method: string;
  /** With "cut" as a number of blocks. */
  options: Record<string, unknown>;
  seed: number;
  /** The model's name, without any folder that it lies in. */
  model: string;
  /** Any client can open the model by that name. */
  builtIn: boolean;
  modelOptions: ModelOptions;
  task: Task;
  /** The digest of the server's data, for a client that takes a share of the same. */
  data: string;
  backend: string;
  sketch: Sketch;
}

const SKETCHED = 16;

/** Backends round their noise differently, so drawn weights cannot be compared by a digest. */
const TOLERANCE = 1e-4;

/** Samples the weights that a client holds. */
export async function sketchOf({ clientSites }: Pick<Split, "clientSites">): Promise<Sketch> {
  const sketch: Sketch = {};
  for (const { name, tensor, size } of parametersIn(clientSites)) {
    if (tensor.dtype !== "float32") continue; // indices follow from the seed, and 4-bit codes have their scales
    const count = Math.min(SKETCHED, size),
      at = Int32Array.from({ length: count }, (_, i) => (i + 0.37) * size / count);
    sketch[name] = [...await valuesOf(() => TakeAt({ x: tensor, indices: tf.tensor1d(at, "int32") }, {}))];
  }
  return sketch;
}

/** The name of a weight in which two sketches differ, if there is one. */
export function firstDifference(ours: Sketch, theirs: Sketch): string | undefined {
  const close = (a: number, b: number): boolean => Math.abs(a - b) <= TOLERANCE * (Math.abs(a) + 0.01);
  return [...Object.keys(ours), ...Object.keys(theirs)].find((name) =>
    !ours[name]?.every((value, i) => close(value, theirs[name]?.[i]))
  );
}

const MANIFEST: Schema = withFields({
  protocol: v.literal(PROTOCOL),
  session: v.pipe(TEXT, v.regex(/^[\da-f]{16}$/)),
  method: TEXT,
  options: RECORD,
  seed: NATURAL,
  model: TEXT,
  modelOptions: RECORD,
  task: withFields({ labels: listOf(v.unknown()) }),
  data: TEXT,
  backend: TEXT,
  sketch: RECORD,
});

/** Reads a manifest, or throws a {@link Refusal}. The settings inside are checked by whatever takes them. */
export function readManifest(bytes: Uint8Array): Manifest {
  let given: unknown;
  try {
    given = JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    throw new Refusal("malformed", "the run's settings are not JSON");
  }
  const manifest = isRecord(given) ? given : {};
  if (Number.isInteger(manifest.protocol) && manifest.protocol !== PROTOCOL) {
    throw new TunebookError(
      `The server speaks protocol ${manifest.protocol} and this client ${PROTOCOL}: use the same version of Tunebook`,
    );
  }
  if (!v.is(MANIFEST, given)) throw new Refusal("malformed", "the run's settings are incomplete");
  return manifest as unknown as Manifest;
}
