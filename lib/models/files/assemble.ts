import { createHash } from "node:crypto";
import { unknownName } from "../../base/errors.ts";
import type { Checkpoint, Tokenizer } from "../checkpoint.ts";
import type { Json } from "./json.ts";
import { saveTokenizerFiles, type TokenizerFiles } from "./tokenizer_files.ts";

/** One floating-point tensor that has not been read yet. */
export interface LazyTensor {
  shape: readonly number[];
  read(): Promise<Float32Array>;
}

/** What each file format has to supply. */
export interface Parts {
  config: Json;
  tensors: ReadonlyMap<string, LazyTensor>;
  tokenizerFiles(): Promise<TokenizerFiles>;
}

/** Gives the parts of any format the behaviour that all checkpoints share. */
export function assemble(name: string, { config, tensors, tokenizerFiles }: Parts): Checkpoint {
  let tokenizer: Tokenizer | undefined;
  let digest: string | undefined;
  return {
    name,
    config,
    shapes: new Map([...tensors].map(([key, { shape }]) => [key, shape])),
    read: (key) => tensors.get(key)?.read() ?? Promise.reject(unknownName("tensor", key, tensors.keys())),
    async tokenizer(): Promise<Tokenizer> {
      const { createTokenizer } = await import("./tokenizer.ts");
      return tokenizer ??= createTokenizer(name, await tokenizerFiles());
    },
    saveTokenizer: async (folder) => await saveTokenizerFiles(folder, await tokenizerFiles()),
    fingerprint: async () => digest ??= await fingerprint(tensors),
  };
}

/** Hashes the float32 values, so that sharding, order and a lossless change of format make no difference. */
async function fingerprint(tensors: Parts["tensors"]): Promise<string> {
  const hash = createHash("sha256");
  for (const [name, { shape, read }] of [...tensors].sort(([a], [b]) => a < b ? -1 : 1)) {
    const values = await read();
    hash.update(JSON.stringify([name, shape]));
    hash.update(new Uint8Array(values.buffer, values.byteOffset, values.byteLength));
  }
  return hash.digest("hex");
}
