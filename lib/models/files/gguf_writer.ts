/** Writes a GGUF file of version 3, a tensor at a time. */
import { Buffer } from "node:buffer";
import { storedBytes } from "../../gpu/formats.ts";
import { writeAtomically } from "./disk.ts";
import { encodeValues, type WrittenFormat } from "./encode.ts";
import { TYPES } from "./gguf_header.ts";
import { countOf } from "./number_formats.ts";

const ALIGNMENT = 32;

/** A number stands for a uint32, and a `Float32Array` or `Int32Array` for a list. */
export type GgufValue = string | number | boolean | { float: number } | string[] | Float32Array | Int32Array;

/** A tensor under llama.cpp's name. Its shape is row-major, as in PyTorch. */
export interface GgufTensor {
  name: string;
  shape: readonly number[];
  format: WrittenFormat;
  data(): Promise<Float32Array>;
}

const bytesOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array =>
  new Uint8Array(buffer, byteOffset, byteLength);
const uint32 = (value: number): Uint8Array => bytesOf(Uint32Array.of(value));
const uint64 = (value: number): Uint8Array => bytesOf(BigUint64Array.of(BigInt(value)));
const padding = (length: number): Uint8Array => new Uint8Array((ALIGNMENT - length % ALIGNMENT) % ALIGNMENT);

function text(value: string): Uint8Array[] {
  const bytes = Buffer.from(value);
  return [uint64(bytes.length), bytes];
}

/** A value after the number of its type. */
function typed(value: GgufValue): Uint8Array[] {
  if (typeof value === "string") return [uint32(8), ...text(value)];
  if (typeof value === "number") return [uint32(4), uint32(value)];
  if (typeof value === "boolean") return [uint32(7), Uint8Array.of(+value)];
  if ("float" in value) return [uint32(6), bytesOf(Float32Array.of(value.float))];
  const [type, items] = Array.isArray(value)
    ? [8, Buffer.concat(value.flatMap(text))]
    : [value instanceof Int32Array ? 5 : 6, bytesOf(value)];
  return [uint32(9), uint32(type), uint64(value.length), items];
}

/** Writes the file whole or not at all. Metadata that are undefined are left out. */
export async function writeGgufFile(
  path: string,
  metadata: Record<string, GgufValue | undefined>,
  tensors: readonly GgufTensor[],
): Promise<void> {
  const entries = Object.entries(metadata).filter(([, value]) => value !== undefined);
  const parts = [Buffer.from("GGUF"), uint32(3), uint64(tensors.length), uint64(entries.length)];
  for (const [key, value] of entries) parts.push(...text(key), ...typed(value!));
  let offset = 0;
  for (const { name, shape, format } of tensors) {
    parts.push(
      ...text(name),
      uint32(shape.length),
      ...shape.toReversed().map(uint64),
      uint32(TYPES.indexOf(format)),
      uint64(offset),
    );
    offset += Math.ceil(storedBytes(format, countOf(shape)) / ALIGNMENT) * ALIGNMENT;
  }
  async function* chunks(): AsyncGenerator<Uint8Array> {
    const header = Buffer.concat(parts);
    yield* [header, padding(header.length)];
    for (const { name, format, data } of tensors) {
      const bytes = encodeValues(name, await data(), format);
      yield* [bytes, padding(bytes.length)];
    }
  }
  await writeAtomically(path, chunks());
}
