import { TunebookError, unknownName } from "../../base/errors.ts";
import { isRecord } from "../../base/schemas.ts";
import type { FileTensor } from "../checkpoint.ts";
import { cutShort, readInto, readRange, refuseLookalike, sizeOf, writeAtomically } from "./disk.ts";
import { encodeValues } from "./encode.ts";
import { countOf, FORMATS, MAX_TENSOR_VALUES } from "./number_formats.ts";

/** The format's own limit on its JSON header. */
const MAX_HEADER_BYTES = 100_000_000;

const WIDTHS = new Map(
  Object.entries({ 1: "BOOL U8 I8", 2: "F16 BF16 I16 U16", 4: "F32 I32 U32", 8: "F64 I64 U64" })
    .flatMap(([width, types]) => types.split(" ").map((type) => [type, Number(width)])),
);

/** A tensor as a header describes it. */
export interface StoredTensor {
  dtype: string;
  shape: readonly number[];
  /** Its place in the file, in bytes. */
  offset: number;
  length: number;
}

/** The tensor that a header describes, in the file at `path`. */
export function fileTensor(path: string, { dtype, shape, offset }: StoredTensor): FileTensor {
  return { shape, format: dtype, readInto: (bytes, start) => readInto(path, offset + start, bytes) };
}

/** A checked safetensors file. It holds nothing open, and reads one tensor at a time. */
export interface Safetensors {
  readonly metadata: Readonly<Record<string, string>>;
  readonly tensors: ReadonlyMap<string, StoredTensor>;
  /** Reads a floating-point tensor as float32. */
  read(name: string): Promise<Float32Array>;
  /** Reads an I32 tensor. */
  readInts(name: string): Promise<Int32Array>;
}

/** A tensor to write. A function is called when its turn comes, so that only one need be in memory. */
export type TensorToWrite =
  | { shape: readonly number[]; data: Float32Array | Int32Array }
  | {
    shape: readonly number[];
    data: () => Float32Array | Promise<Float32Array>;
    format?: "F32" | "F16" | "BF16";
  };

/** Reads and checks a file's header. Nothing is allocated on the header's word alone. */
export async function openSafetensors(path: string): Promise<Safetensors> {
  const size = await sizeOf(path);
  const head = await readRange(path, 0, Math.min(size, 64));
  refuseLookalike(path, head);
  if (size < 10) throw cutShort(path, `it has only ${size} bytes`);
  if (head[8] !== "{".charCodeAt(0)) {
    throw new TunebookError(`"${path}" is not a safetensors file: convert it, since renaming is not enough`);
  }
  const claimed = new DataView(head.buffer).getBigUint64(0, true);
  if (claimed > Math.min(size - 8, MAX_HEADER_BYTES)) {
    throw cutShort(path, `its header claims ${claimed} of its ${size} bytes; the limit is 100 MB`);
  }
  const start = 8 + Number(claimed);
  const { __metadata__: metadata, ...entries } = parseHeader(path, await readRange(path, 8, start - 8));
  if (
    metadata != null && !(isRecord(metadata) && Object.values(metadata).every((v) => typeof v === "string"))
  ) {
    throw cutShort(path, "its metadata are not all strings");
  }
  const tensors = new Map(
    Object.entries(entries).map(([name, entry]) => [name, describe(path, name, entry, start)]),
  );
  checkLayout(path, tensors, start, size);

  const find = (name: string, wanted: string, fits: (dtype: string) => boolean): StoredTensor => {
    const tensor = tensors.get(name);
    if (!tensor) throw unknownName("tensor", name, tensors.keys());
    if (fits(tensor.dtype)) return tensor;
    throw new TunebookError(
      `Tensor ${JSON.stringify(name)} in "${path}" is ${tensor.dtype}, expected ${wanted}`,
    );
  };
  return {
    metadata: (metadata ?? {}) as Record<string, string>,
    tensors,
    async read(name: string): Promise<Float32Array> {
      const { dtype, offset, length } = find(name, "floating point", (dtype) => dtype in FORMATS);
      return FORMATS[dtype].decode(await readRange(path, offset, length));
    },
    async readInts(name: string): Promise<Int32Array> {
      const { offset, length } = find(name, "I32", (dtype) => dtype === "I32");
      return new Int32Array((await readRange(path, offset, length)).buffer);
    },
  };
}

function parseHeader(path: string, bytes: Uint8Array): Record<string, unknown> {
  try {
    return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
  } catch {
    throw cutShort(path, "its header is not JSON");
  }
}

/** Whether this is a list of whole numbers of at least 0. */
export function areCounts(value: unknown): value is number[] {
  return Array.isArray(value) && value.every((item) => Number.isSafeInteger(item) && item >= 0);
}

function describe(path: string, name: string, entry: unknown, start: number): StoredTensor {
  const label = JSON.stringify(name);
  const { dtype, shape, data_offsets: range } = isRecord(entry) ? entry : {} as Record<string, unknown>;
  if (typeof dtype !== "string" || !areCounts(shape) || !areCounts(range) || range.length !== 2) {
    throw cutShort(path, `tensor ${label} has no valid type, shape and offsets`);
  }
  const width = WIDTHS.get(dtype);
  if (width === undefined) {
    throw new TunebookError(
      `Tensor ${label} in "${path}" has the unsupported type ${
        JSON.stringify(dtype)
      }: use F32, F16 or BF16 weights`,
    );
  }
  const length = range[1] - range[0];
  if (countOf(shape) * width !== length) {
    throw cutShort(path, `tensor ${label} is ${dtype} [${shape}] but is given ${length} bytes`);
  }
  return { dtype, shape, offset: start + range[0], length };
}

/** The tensors must tile the rest of the file, so together they cannot claim more than is on disk. */
function checkLayout(path: string, tensors: Map<string, StoredTensor>, start: number, size: number): void {
  const inOrder = [...tensors].sort(([, a], [, b]) => a.offset - b.offset || a.length - b.length);
  let end = start;
  for (const [name, { offset, length }] of inOrder) {
    if (offset !== end) {
      throw cutShort(path, `tensor ${JSON.stringify(name)} overlaps another or follows a gap`);
    }
    end += length;
  }
  if (end !== size) throw cutShort(path, `its header describes ${end} bytes and it has ${size}`);
  for (const [name, { shape }] of inOrder) {
    if (countOf(shape) <= MAX_TENSOR_VALUES) continue;
    throw new TunebookError(
      `Tensor ${JSON.stringify(name)} in "${path}" has over 2^31 values: use a smaller model`,
    );
  }
}

/**
 * Writes tensors atomically, by default as F32 or I32. The same tensors give the same bytes, in whatever order they come.
 * Files for `transformers` and `peft` should carry the metadata `{ format: "pt" }`.
 */
export async function writeSafetensors(
  path: string,
  tensors: Iterable<readonly [string, TensorToWrite]>,
  metadata: Readonly<Record<string, string>> = {},
): Promise<void> {
  const sorted = [...tensors].sort(([a], [b]) => a < b ? -1 : 1);
  const header = new Map<string, unknown>([["__metadata__", metadata]]);
  let end = 0;
  const formatOf = (tensor: TensorToWrite) => "format" in tensor && tensor.format || "F32";
  for (const [name, tensor] of sorted) {
    const { shape, data } = tensor;
    if (header.has(name)) throw new TunebookError(`Cannot write "${path}": the name "${name}" is taken`);
    if (!areCounts(shape)) throw new TunebookError(`Cannot write "${name}": [${shape}] is not a shape`);
    const dtype = data instanceof Int32Array ? "I32" : formatOf(tensor);
    header.set(name, { dtype, shape, data_offsets: [end, end += WIDTHS.get(dtype)! * countOf(shape)] });
  }
  const json = new TextEncoder().encode(JSON.stringify(Object.fromEntries(header)));
  const head = new Uint8Array(8 + Math.ceil(json.length / 8) * 8).fill(32); // spaces align the data
  new DataView(head.buffer).setBigUint64(0, BigInt(head.length - 8), true);
  head.set(json, 8);

  async function* chunks(): AsyncGenerator<Uint8Array> {
    yield head;
    for (const [name, tensor] of sorted) {
      const { shape, data } = tensor;
      const values = typeof data === "function" ? await data() : data;
      if (values.length !== countOf(shape)) {
        throw new TunebookError(
          `Cannot write "${name}": it has ${values.length} values and the shape [${shape}]`,
        );
      }
      yield encodeValues(name, values, formatOf(tensor));
    }
  }
  await writeAtomically(path, chunks());
}
