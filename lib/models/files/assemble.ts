import { createHash } from "node:crypto";
import { unknownName } from "../../base/errors.ts";
import type { Checkpoint, Companions, FileTensor, Tokenizer } from "../checkpoint.ts";
import type { Json } from "./json.ts";
import { countOf, FORMATS } from "./number_formats.ts";
import { saveTokenizerFiles, type TokenizerFiles } from "./tokenizer_files.ts";

/** What each file format has to supply. */
export interface Parts {
  config: Json;
  companions?: Companions;
  tensors: ReadonlyMap<string, FileTensor>;
  tokenizerFiles(): Promise<TokenizerFiles>;
}

/** The values that are read at a time where a tensor need not be whole. Every format's block divides it. */
const PIECE: number = 2 ** 20;

/** `count` of a tensor's values from `first` on, as float32. By default all of them. */
export async function readValues(
  tensor: FileTensor,
  first = 0,
  count: number = countOf(tensor.shape),
): Promise<Float32Array> {
  const { values, bytes, decode } = FORMATS[tensor.format], stored = new Uint8Array(count / values * bytes);
  await tensor.readInto(stored, first / values * bytes);
  return decode(stored);
}

/** Gives the parts of any format the behaviour that all checkpoints share. */
export function assemble(name: string, { config, companions, tensors, tokenizerFiles }: Parts): Checkpoint {
  let tokenizer: Tokenizer | undefined;
  let digest: string | undefined;
  return {
    name,
    config,
    companions,
    shapes: new Map([...tensors].map(([key, { shape }]) => [key, shape])),
    read: (key) =>
      tensors.has(key)
        ? readValues(tensors.get(key)!)
        : Promise.reject(unknownName("tensor", key, tensors.keys())),
    stored: (key) => tensors.get(key),
    async tokenizer(): Promise<Tokenizer> {
      const { createTokenizer } = await import("./tokenizer.ts");
      return tokenizer ??= createTokenizer(name, await tokenizerFiles());
    },
    tokenizerFiles,
    saveTokenizer: async (folder) => await saveTokenizerFiles(folder, await tokenizerFiles()),
    fingerprint: async () => digest ??= await fingerprint(tensors),
  };
}

/** Hashes the float32 values, so that sharding, order and a lossless change of format make no difference. */
async function fingerprint(tensors: Parts["tensors"]): Promise<string> {
  const hash = createHash("sha256");
  for (const [name, tensor] of [...tensors].sort(([a], [b]) => a < b ? -1 : 1)) {
    hash.update(JSON.stringify([name, tensor.shape]));
    for (let first = 0, size = countOf(tensor.shape); first < size; first += PIECE) {
      const values = await readValues(tensor, first, Math.min(PIECE, size - first));
      hash.update(new Uint8Array(values.buffer, values.byteOffset, values.byteLength));
    }
  }
  return hash.digest("hex");
}
