import { TunebookError } from "../../base/errors.ts";
import { STORED_FORMATS } from "../../gpu/formats.ts";
import { cutShort, readRange, refuseLookalike, sizeOf } from "./disk.ts";
import { countOf, FORMATS, MAX_TENSOR_VALUES } from "./number_formats.ts";
import type { StoredTensor } from "./safetensors.ts";

/** A vocabulary of 150,000 tokens with its merges takes about 6 MB and 450,000 items. */
const MAX_HEADER_BYTES = 128 * 2 ** 20;
const MAX_ITEMS = 10_000_000;

/** ggml's tensor types by number; a dash is one that was withdrawn. */
export const TYPES: readonly string[] =
  ("F32 F16 Q4_0 Q4_1 - - Q5_0 Q5_1 Q8_0 Q8_1 Q2_K Q3_K Q4_K Q5_K Q6_K Q8_K IQ2_XXS IQ2_XS IQ3_XXS " +
    "IQ1_S IQ4_NL IQ3_S IQ2_S IQ4_XS I8 I16 I32 I64 F64 IQ1_M BF16 - - - TQ1_0 TQ2_0 - - - MXFP4 NVFP4 Q1_0")
    .split(" ");

/** A GGUF file's metadata and tensors under llama.cpp's names. Shapes are row-major, as in PyTorch. */
export interface GgufHeader {
  metadata: ReadonlyMap<string, unknown>;
  tensors: ReadonlyMap<string, StoredTensor>;
}

/** Thrown when the header goes on beyond the bytes read so far. */
class NeedsMore extends Error {}

class Cursor {
  position = 0;
  #items = 0;
  readonly #view: DataView;
  readonly #text = new TextDecoder("utf-8", { ignoreBOM: true }); // a token may begin with U+FEFF

  constructor(readonly path: string, readonly bytes: Uint8Array, readonly fileSize: number) {
    this.#view = new DataView(bytes.buffer);
  }

  /** Steps over `length` bytes and returns where they begin. */
  take(length: number): number {
    const end = this.position + length;
    if (end > this.fileSize) throw cutShort(this.path, "its header runs past its end");
    if (end > MAX_HEADER_BYTES) throw cutShort(this.path, "its header is over the limit of 128 MiB");
    if (end > this.bytes.length) throw new NeedsMore();
    this.position = end;
    return end - length;
  }

  uint32(): number {
    return this.#view.getUint32(this.take(4), true);
  }

  uint64(): number {
    return this.uint32() + this.uint32() * 2 ** 32;
  }

  /** The length of a list, whose items take at least a byte each. */
  count(): number {
    const count = this.uint64();
    if (count <= this.fileSize - this.position && (this.#items += count) <= MAX_ITEMS) return count;
    throw cutShort(this.path, `its header claims a list of ${count} items`);
  }

  string(): string {
    const start = this.take(this.uint64());
    return this.#text.decode(this.bytes.subarray(start, this.position));
  }

  value(type: number): unknown {
    const view = this.#view;
    // deno-fmt-ignore
    switch (type) {
      case 0: return view.getUint8(this.take(1));
      case 1: return view.getInt8(this.take(1));
      case 2: return view.getUint16(this.take(2), true);
      case 3: return view.getInt16(this.take(2), true);
      case 4: return this.uint32();
      case 5: return view.getInt32(this.take(4), true);
      case 6: return view.getFloat32(this.take(4), true);
      case 7: return view.getUint8(this.take(1)) !== 0;
      case 8: return this.string();
      case 9: return this.#list();
      case 10: return this.uint64();
      case 11: return Number(view.getBigInt64(this.take(8), true));
      case 12: return view.getFloat64(this.take(8), true);
      default: throw cutShort(this.path, `its header has a value of the unknown type ${type}`);
    }
  }

  #list(): unknown[] {
    const [type, count, items] = [this.uint32(), this.count(), [] as unknown[]];
    if (type === 9) throw cutShort(this.path, "its header has a list of lists");
    while (items.length < count) items.push(this.value(type));
    return items;
  }
}

/** Reads and checks the header of a little-endian GGUF file of version 2 or 3. */
export async function readGgufHeader(path: string): Promise<GgufHeader> {
  const size = await sizeOf(path);
  for (let length = 8 * 2 ** 20;; length *= 4) {
    const bytes = await readRange(path, 0, Math.min(length, size));
    refuseLookalike(path, bytes);
    try {
      return parse(new Cursor(path, bytes, size));
    } catch (error) {
      if (!(error instanceof NeedsMore)) throw error;
    }
  }
}

function parse(cursor: Cursor): GgufHeader {
  const { path } = cursor;
  if (cursor.uint32() !== 0x46554747) {
    throw new TunebookError(`"${path}" is not a GGUF file: convert it, since renaming is not enough`);
  }
  const version = cursor.uint32();
  if (version !== 2 && version !== 3) {
    throw new TunebookError(
      `"${path}" has GGUF version ${version}: use a little-endian file of version 2 or 3`,
    );
  }
  const [tensorCount, keyCount] = [cursor.count(), cursor.count()];
  const metadata = new Map<string, unknown>();
  for (let i = 0; i < keyCount; i++) metadata.set(cursor.string(), cursor.value(cursor.uint32()));
  const tensors = new Map<string, StoredTensor>();
  for (let i = 0; i < tensorCount; i++) {
    const name = cursor.string();
    if (tensors.has(name)) throw cutShort(path, `it lists tensor ${JSON.stringify(name)} twice`);
    tensors.set(name, describe(cursor, JSON.stringify(name)));
  }

  const alignment = metadata.get("general.alignment") ?? 32;
  if (typeof alignment !== "number" || !Number.isInteger(Math.log2(alignment)) || alignment < 1) {
    throw cutShort(path, "its alignment is not a power of two");
  }
  const start = Math.ceil(cursor.position / alignment) * alignment;
  let end = start;
  for (const [name, tensor] of [...tensors].sort(([, a], [, b]) => a.offset - b.offset)) {
    tensor.offset += start;
    if (tensor.offset !== Math.ceil(end / alignment) * alignment) {
      throw cutShort(path, `tensor ${JSON.stringify(name)} overlaps another or follows a gap`);
    }
    end = tensor.offset + tensor.length;
  }
  if (end > cursor.fileSize) {
    throw cutShort(path, `its header describes ${end} bytes and it has ${cursor.fileSize}`);
  }
  return { metadata, tensors };
}

function describe(cursor: Cursor, label: string): StoredTensor {
  const rank = cursor.uint32();
  if (rank < 1 || rank > 4) throw cutShort(cursor.path, `tensor ${label} claims ${rank} dimensions`);
  const shape = Array.from({ length: rank }, () => cursor.uint64()).reverse();
  const [type, offset] = [cursor.uint32(), cursor.uint64()];
  const dtype = (TYPES[type] ?? "-").replace("-", `number ${type}`);
  const format = FORMATS[dtype];
  if (!format) {
    throw new TunebookError(
      `Tensor ${label} in "${cursor.path}" has the unsupported type ${dtype}: ` +
        `use a file whose tensors are among ${
          Object.keys(STORED_FORMATS).join(", ")
        }, such as one marked Q8_0`,
    );
  }
  const count = countOf(shape);
  if (count === 0 || count > MAX_TENSOR_VALUES || shape[rank - 1] % format.values !== 0) {
    throw cutShort(cursor.path, `tensor ${label} claims to be ${dtype} [${shape}]; the limit is 2^31 values`);
  }
  return { dtype, shape, offset, length: count / format.values * format.bytes };
}
