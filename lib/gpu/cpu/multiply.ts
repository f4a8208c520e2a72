/** Every matrix product of the cpu backend, as strides over one routine: which kernel takes it, and how it is cut. */
import { STORED_FORMATS, type StoredFormat } from "../formats.ts";
import type { Heap } from "./heap.ts";
import type { InstructionSet } from "./native/library.ts";
import type { Pool } from "./pool.ts";

/** The memory and threads that compute, and the native instruction set unless WebAssembly is used. */
export interface Engine {
  readonly heap: Heap;
  readonly pool: Pool;
  readonly set?: InstructionSet;
}

/** Where a tensor's values come from: stored ones, and seeded noise that is added as they are read. */
export interface Source {
  address: number;
  format: StoredFormat;
  noise?: [key0: number, key1: number, signsOnly: number, scale: number];
}

const FORMAT_NAMES = Object.keys(STORED_FORMATS);

/** A source as the kernels take it. */
export function sourceParameters({ address, format, noise = [0, 0, 0, 0] }: Source): number[] {
  return [address, FORMAT_NAMES.indexOf(format), ...noise];
}

/** The steps between the matrices of a stack, their rows and their columns, in elements. */
type Steps = [batch: number, row: number, column: number];

/** A batch of products. */
export interface Products {
  batches: number;
  /** [m, k] × [k, n] */
  sizes: [m: number, n: number, k: number];
  a: [address: number, ...Steps];
  b: [source: Source, ...Steps];
  c: [address: number, batch: number, row: number];
  scale?: number;
  /** Add to what `c` holds. */
  keep?: boolean;
  bias?: number;
  /** Round both operands to bfloat16. Only on a set that has it. */
  rounded?: boolean;
}

/** Multiply-adds below which waking another thread, or calling the BLAS, costs more than it saves. */
const WORTH_SHARING = 2 ** 17;

/** Blocks start at multiples of this, which every tile's height and width and every format's group divide. */
const UNIT = 96;

/** The side of the bfloat16 kernels' tiles. */
const BAND = 32;

/** The rows and columns of the blocks that threads take. */
function blockSizes(
  { batches, sizes: [m, n, k], b: [source] }: Products,
  threads: number,
  unit: number,
): number[] {
  const cuts = Math.ceil(
    Math.min(threads, Math.max(1, Math.floor(batches * m * n * k / WORTH_SHARING))) / batches,
  );
  const share = (side: number, unit: number): number => Math.ceil(side / cuts / unit) * unit;
  // Each block packs its own columns of B, so rows are cut only where B is narrow, and never where it draws noise.
  if (n >= cuts * unit && (n >= m / 4 || source.noise)) return [m, share(n, unit)];
  return [share(m, unit === BAND ? BAND : 24), n];
}

/** Computes them. */
export function multiply({ pool, set }: Engine, products: Products): void {
  const { batches, sizes: [m, n, k], a, b: [source, ...bSteps], c, scale = 1, keep = false, bias = 0 } =
    products;
  if (batches * m * n === 0) return;
  const useBlas = pool.blasPath !== undefined && Math.min(m, n, k) >= 4 && m * n * k >= WORTH_SHARING / 8;
  // AMX is so much faster than the vector units that it wins even on values split into three bfloat16 terms.
  const splits = !useBlas && set?.bfloat === "tiles" && Math.min(m, n, k) >= 2 * BAND;
  const terms = products.rounded ? 1 : splits ? 3 : 0;
  const [rows, columns] = blockSizes(products, pool.threads, terms ? BAND : UNIT);
  const blocks = batches * Math.ceil(m / rows) * Math.ceil(n / columns),
    grain = Math.ceil(blocks / pool.threads);
  const kernel = terms ? "bfloatProducts" : useBlas ? "blasProducts" : "products";
  const operands = [...a, ...sourceParameters(source), ...bSteps, ...c, scale, +keep, bias];
  pool.run(kernel, blocks, grain, m, n, k, rows, columns, ...operands, terms, +(set?.bfloat === "tiles"));
}
