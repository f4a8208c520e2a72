/** The files of `torch.save`, such as `pytorch_model.bin`: a zip archive, or the row of pickles from before 1.6. */
import { TunebookError } from "../../base/errors.ts";
import { sum } from "../../base/statistics.ts";
import type { FileTensor } from "../checkpoint.ts";
import { cutShort, readInto, readRange, refuseLookalike, sizeOf } from "./disk.ts";
import { countOf, FORMATS, MAX_TENSOR_VALUES } from "./number_formats.ts";
import { Known, type Meanings, notPlain, Unpickler } from "./pickle.ts";
import { areCounts, fileTensor } from "./safetensors.ts";
import { type Extent, zipMembers } from "./zip.ts";

const MAX_PICKLE_BYTES = 32 * 2 ** 20, MAX_RANK = 8;

/** Tied weights share their values, but a small file must not pass for a vast model. */
const MAX_SHARING = 16;

/** The first pickle of the older layout. */
const MAGIC = Number(0x1950a86a20f9469cfc6cn);

/** The number format and width in bytes of each kind of storage. */
const STORAGES = new Map<string, readonly [format: string, width: number]>(
  Object.entries(
    {
      Double: ["F64", 8],
      Float: ["F32", 4],
      Half: ["F16", 2],
      BFloat16: ["BF16", 2],
      Long: ["I64", 8],
      Int: ["I32", 4],
      Short: ["I16", 2],
      Char: ["I8", 1],
      Byte: ["U8", 1],
      Bool: ["BOOL", 1],
    } as const,
  ).map(([kind, layout]) => [`torch.${kind}Storage`, layout]),
);

/** A run of numbers, which tensors view. */
class Storage {
  offset?: number;
  constructor(readonly format: string, readonly width: number, readonly count: number) {}
}

class View {
  constructor(
    readonly storage: Storage,
    readonly first: number,
    readonly shape: number[],
    readonly strides: number[],
  ) {}

  /** How many of the storage's numbers lie from its first to its last. */
  get span(): number {
    return countOf(this.shape) && 1 + sum(this.shape.map((side, axis) => (side - 1) * this.strides[axis]));
  }
}

/** What a state dictionary is made of. Each storage that is met goes into `storages`. */
function meaningsFor(path: string, storages: Map<unknown, Storage>): Meanings {
  const damaged = (what: string): never => {
    throw cutShort(path, `it describes ${what} wrongly`);
  };
  const tensor = ([storage, first, shape, strides, , , flags]: unknown[]): View => {
    const isShape = (list: unknown): list is number[] =>
      Array.isArray(list) && list.length <= MAX_RANK && areCounts(list);
    if (!(storage instanceof Storage) || !areCounts([first]) || !isShape(shape) || !isShape(strides)) {
      return damaged("a tensor");
    }
    if (flags instanceof Map && flags.size > 0) {
      throw notPlain(path, "a tensor that is marked as negated or conjugated");
    }
    const view = new View(storage, first as number, [...shape], [...strides]);
    return shape.length === strides.length && view.first + view.span <= storage.count
      ? view
      : damaged("a tensor");
  };
  // Python 2 gives an ordered dictionary its pairs as it makes it.
  const dictionary = ([pairs = []]: unknown[]): Map<unknown, unknown> =>
    Array.isArray(pairs) && pairs.every(Array.isArray)
      ? new Map(pairs.splice(0) as [unknown, unknown][])
      : damaged("a dictionary");
  const names = [
    new Known("collections.OrderedDict", dictionary),
    new Known("torch._utils._rebuild_tensor", tensor),
    new Known("torch._utils._rebuild_tensor_v2", tensor),
    new Known(
      "torch._utils._rebuild_parameter",
      ([view]) => view instanceof View ? view : damaged("a parameter"),
    ),
    ...[...STORAGES.keys()].map((name) => new Known(name)),
  ];
  return {
    names: new Map(names.map((known) => [known.name, known])),
    persistent(id): Storage {
      const [tag, kind, key, , count, window] = Array.isArray(id) ? id : [];
      const layout = kind instanceof Known && STORAGES.get(kind.name);
      if (tag !== "storage" || !layout || typeof key !== "string" || !areCounts([count]) || window) {
        return damaged("a storage");
      }
      if (!storages.has(key)) storages.set(key, new Storage(...layout, count));
      const storage = storages.get(key)!;
      return storage.format === layout[0] && storage.count === count ? storage : damaged("a storage");
    },
  };
}

function bigEndian(path: string): TunebookError {
  return new TunebookError(`"${path}" was saved on a big-endian machine: convert it to safetensors there`);
}

async function readZipped(path: string, size: number): Promise<unknown> {
  const members = await zipMembers(path, size), storages = new Map<unknown, Storage>();
  const folder = [...members.keys()].find((name) => /^[^/]*\/data\.pkl$/.test(name))?.slice(
    0,
    -"data.pkl".length,
  );
  if (folder === undefined) {
    throw new TunebookError(`"${path}" is a zip archive, but not one that torch.save wrote: unpack it`);
  }
  const find = async (name: string): Promise<Extent | undefined> => await members.get(folder + name)?.();
  const contents = async (name: string): Promise<Uint8Array> => {
    const { offset = 0, length = 0 } = await find(name) ?? {};
    return await readRange(path, offset, Math.min(length, MAX_PICKLE_BYTES));
  };
  if (new TextDecoder().decode(await contents("byteorder")) === "big") throw bigEndian(path);
  const saved = new Unpickler(path, await contents("data.pkl"), meaningsFor(path, storages)).next();
  for (const [key, storage] of storages) {
    const extent = await find(`data/${key}`);
    if (extent?.length === storage.count * storage.width) storage.offset = extent.offset;
  }
  return saved;
}

/** Five pickles, and then each storage after a count of its numbers. */
async function readOlder(path: string, size: number): Promise<unknown> {
  const storages = new Map<unknown, Storage>(),
    head = await readRange(path, 0, Math.min(size, MAX_PICKLE_BYTES));
  const pickles = new Unpickler(path, head, meaningsFor(path, storages));
  if (head[0] !== 0x80 || pickles.next() !== MAGIC || pickles.next() !== 1001) {
    throw new TunebookError(
      `"${path}" is not a file that torch.save wrote: convert it, since renaming is not enough`,
    );
  }
  const [system, saved, keys] = [pickles.next(), pickles.next(), pickles.next()];
  if (system instanceof Map && system.get("little_endian") === false) throw bigEndian(path);
  let offset = pickles.position;
  for (const key of Array.isArray(keys) ? keys : []) {
    const storage = storages.get(key),
      count = new BigUint64Array((await readRange(path, offset, 8)).buffer)[0];
    if (!storage || Number(count) !== storage.count) {
      throw cutShort(path, "its storages are not those that it lists");
    }
    storage.offset = offset + 8;
    offset = storage.offset + storage.count * storage.width;
    if (offset > size) throw cutShort(path, `it describes over ${offset} bytes and has ${size}`);
  }
  return saved;
}

/** A view in row-major order. Checkpoints that came from TensorFlow hold their matrices transposed. */
function tensorOf(
  path: string,
  { storage: { format, width, offset }, first, shape, strides, span }: View,
): FileTensor {
  const start = offset! + first * width;
  if (shape.every((side, axis) => side === 1 || strides[axis] === countOf(shape.slice(axis + 1)))) {
    return fileTensor(path, { dtype: format, shape, offset: start, length: span * width });
  }
  return {
    shape,
    format,
    async readInto(bytes, from): Promise<void> {
      const stored = new Uint8Array(span * width);
      await readInto(path, start, stored);
      for (let to = 0; to < bytes.length; to += width) {
        let at = 0;
        for (
          let axis = shape.length - 1, rest = (from + to) / width;
          axis >= 0;
          rest = Math.floor(rest / shape[axis--])
        ) {
          at += rest % shape[axis] * strides[axis] * width;
        }
        for (let byte = 0; byte < width; byte++) bytes[to + byte] = stored[at + byte];
      }
    },
  };
}

/** The tensors of a saved state dictionary. Tied weights are one object under several names. */
export async function openTorchFile(path: string): Promise<Map<string, FileTensor>> {
  const size = await sizeOf(path), head = await readRange(path, 0, Math.min(size, 64));
  refuseLookalike(path, head);
  const saved = await (head[0] === 0x50 && head[1] === 0x4b ? readZipped : readOlder)(path, size);
  const views = (saved instanceof Map ? [...saved] : [])
    .filter((entry): entry is [string, View] => typeof entry[0] === "string" && entry[1] instanceof View);
  if (views.length === 0) {
    throw new TunebookError(
      `"${path}" is not a dictionary of tensors: save the model's state_dict() by itself`,
    );
  }
  const tensors = new Map<string, FileTensor>(), distinct = new Map<string, FileTensor>();
  let room = MAX_SHARING * size;
  for (const [name, view] of views) {
    const { storage: { format, width, offset }, first, shape, strides } = view,
      label = JSON.stringify(name.slice(0, 200));
    if (offset === undefined) throw cutShort(path, `it lacks the values of tensor ${label}`);
    // Whole numbers, such as masks, are never read.
    if (
      format in FORMATS && (!(countOf(shape) <= MAX_TENSOR_VALUES) || (room -= countOf(shape) * width) < 0)
    ) {
      throw cutShort(
        path,
        `tensor ${label} claims to be [${shape}], more than the file holds or over 2^31 values`,
      );
    }
    const key = JSON.stringify([offset, format, first, shape, strides]);
    if (!distinct.has(key)) distinct.set(key, tensorOf(path, view));
    tensors.set(name, distinct.get(key)!);
  }
  return tensors;
}
