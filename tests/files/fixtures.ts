import { join } from "node:path";
import { assertEquals } from "@std/assert";
import type { Tokenizer } from "../../lib/models/checkpoint.ts";

export const FIXTURES = join(import.meta.dirname!, "fixtures");

/** What `transformers` gave: for each case the ids, how many are in the second segment, and the decoded text. */
export interface Recorded {
  special: Record<string, number | null>;
  results: [string, number, string][];
}

export const { cases, expected: recorded } = JSON.parse(
  Deno.readTextFileSync(join(FIXTURES, "token-ids.json")),
) as {
  cases: { text: string; pair?: string; special?: boolean; maxTokens?: number }[];
  expected: Record<string, Recorded>;
};

export function assertMatchesRecord(tokenizer: Tokenizer, { special, results }: Recorded) {
  assertEquals(results.length, cases.length);
  cases.forEach((row, i) => {
    const { ids, types, truncated } = tokenizer.encode(row.text, row);
    const [wanted, second, text] = results[i];
    assertEquals({ ...row, ids: ids.join(" "), text: tokenizer.decode(ids) }, { ...row, ids: wanted, text });
    assertEquals(types, ids.map((_, at) => Number(at >= ids.length - second)));
    assertEquals(
      truncated,
      ids.length < tokenizer.encode(row.text, { ...row, maxTokens: undefined }).ids.length,
    );
  });
  for (const [role, id] of Object.entries(special)) {
    assertEquals({ role, id: tokenizer.special[role as "mask"] ?? null }, { role, id });
  }
}

/** A temporary folder holding `files`, removed at the end of a `using` block. */
export function scratch(files: Record<string, string | Uint8Array> = {}) {
  const path = Deno.makeTempDirSync();
  const put = (name: string, content: string | Uint8Array) => {
    Deno.writeFileSync(
      join(path, name),
      typeof content === "string" ? new TextEncoder().encode(content) : content,
    );
    return join(path, name);
  };
  for (const [name, content] of Object.entries(files)) put(name, content);
  return { path, put, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}

/** A safetensors file with any header, true or false, and no padding. */
export function rawSafetensors(header: unknown, data: ArrayBufferView = new Uint8Array(), spaces = 0) {
  const json = new TextEncoder().encode(JSON.stringify(header) + " ".repeat(spaces));
  const length = new Uint8Array(new BigUint64Array([BigInt(json.length)]).buffer);
  return new Uint8Array([...length, ...json, ...new Uint8Array(data.buffer)]);
}

/** A safetensors file with one vector. */
export function vectorFile(name: string, values: number[]) {
  const entry = { dtype: "F32", shape: [values.length], data_offsets: [0, 4 * values.length] };
  return rawSafetensors({ [name]: entry }, new Float32Array(values));
}

const PYTHON = Deno.env.get("TUNEBOOK_PYTHON");

/** For `skipWhen`. */
export const pythonMissing = !PYTHON && "set TUNEBOOK_PYTHON to a Python with transformers and safetensors";

/** Runs a Python program offline and parses the JSON it prints. */
export async function python(program: string, ...args: string[]) {
  const env = { HF_HUB_OFFLINE: "1", OMP_NUM_THREADS: "1" };
  const { success, stdout, stderr } = await new Deno.Command(PYTHON!, { args: ["-c", program, ...args], env })
    .output();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  return JSON.parse(new TextDecoder().decode(stdout));
}
