/** A snapshot's tensors on disk. Each has a digest, since safetensors cannot tell a flipped bit. */
import { join } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { stat } from "../../models/files/disk.ts";
import { openSafetensors, writeSafetensors } from "../../models/files/safetensors.ts";
import type { HostTensor } from "../snapshot.ts";
import { sha256 } from "./digests.ts";
import type { TensorList } from "./manifest.ts";

type Tensors = ReadonlyMap<string, HostTensor>;

/** Describes the file that would hold `tensors`. */
export function listTensors(kind: "trained" | "state", tensors: Tensors): TensorList {
  const entries = [...tensors].sort(([a], [b]) => a < b ? -1 : 1)
    .map(([name, { shape, values }]) => [name, { shape, sha256: sha256(values) }] as const);
  const file = `${kind}-${sha256(JSON.stringify(entries)).slice(0, 16)}.safetensors`;
  return { file, tensors: Object.fromEntries(entries) };
}

/** Writes a safetensors file that PyTorch's loaders accept. */
export function writeTensors(path: string, tensors: Iterable<readonly [string, HostTensor]>): Promise<void> {
  const entries = [...tensors].map(([name, { shape, values }]) => [name, { shape, data: values }] as const);
  return writeSafetensors(path, entries, { format: "pt" });
}

/** Reads exactly the listed tensors, or names the one that is missing, extra, misshapen or corrupt. */
export async function readTensors(folder: string, list: TensorList): Promise<Map<string, HostTensor>> {
  const path = join(folder, list.file);
  const refuse = (problem: string): never => {
    throw new TunebookError(`Cannot load "${path}": ${problem}; restore the run's folder from a copy`);
  };
  if (!await stat(path)) refuse("the file is missing");
  const file = await openSafetensors(path), tensors = new Map<string, HostTensor>();
  const extra = [...file.tensors.keys()].find((name) => !Object.hasOwn(list.tensors, name));
  if (extra !== undefined) refuse(`it has an extra tensor ${JSON.stringify(extra)}`);
  for (const [name, { shape, sha256: digest }] of Object.entries(list.tensors)) {
    const label = `its tensor ${JSON.stringify(name)}`;
    const stored = file.tensors.get(name) ?? refuse(`${label} is missing`);
    if (`${stored.shape}` !== `${shape}`) refuse(`${label} is [${stored.shape}], expected [${shape}]`);
    const values = await (stored.dtype === "I32" ? file.readInts(name) : file.read(name));
    if (sha256(values) !== digest) refuse(`the values of ${label} have changed since it was saved`);
    tensors.set(name, { shape, values });
  }
  return tensors;
}
