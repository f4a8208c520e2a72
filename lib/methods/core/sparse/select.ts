/**
 * Picks entries by the size of a score, in time linear in their number. The bits of |x|, read as an integer, are in
 * the order of the values, so a histogram of the leading bits finds the cut without a sort. Ties go to the first.
 */
import { TunebookError } from "../../../base/errors.ts";
import { owned, valuesOf } from "../../../gpu/memory.ts";
import { noise, stream } from "../../../gpu/noise.ts";
import { type Chunking, LONGEST_CHUNK } from "../../../gpu/ops/support.ts";
import { type Tensor, tf } from "../../../gpu/tf.ts";
import type { Parameter } from "../../../models/parameter.ts";

const MAGNITUDE = 0x7fffffff;

/** The values brought to the host at a time, so that no large tensor is copied whole. */
const PIECE = 2 ** 18;

/** A new tensor of scores or, for random ones that are drawn piece by piece, their number and seed. */
export type ScoreSource = Tensor | { size: number; seed: number; name: string };

/** Makes the same scores each time. */
export type Scores = () => ScoreSource;

/** A random score for each entry of a parameter. */
export function randomScores({ name, size }: Parameter, seed: number): ScoreSource {
  return { size, seed, name };
}

/** The bits of the scores, `length` at a time, each piece with its first flat index. */
async function* piecesOf(scores: Scores, length = PIECE): AsyncGenerator<[Int32Array, number]> {
  const flat = tf.tidy(() => {
    const source = scores();
    return source instanceof tf.Tensor ? tf.reshape(source, [-1]) : source;
  });
  using _ = owned(flat);
  if (flat.size > 2 ** 31) {
    throw new TunebookError(
      `Cannot index a weight of ${flat.size} entries in int32: use an adapter such as lora`,
    );
  }
  for (let start = 0; start < flat.size; start += length) {
    const size = Math.min(length, flat.size - start);
    const values = await valuesOf(() =>
      flat instanceof tf.Tensor
        ? tf.slice(flat, start, size)
        : noise(stream(flat.seed, `support ${flat.name} ${start}`), [size])
    );
    yield [new Int32Array(values.buffer, values.byteOffset, values.length), start];
  }
}

/** The bin of the `rank`-th key, from 1, and the number of keys in the bins before it. */
function binOfRank(counts: Int32Array | Float64Array, rank: number): [bin: number, before: number] {
  let bin = 0, before = 0;
  while (before + counts[bin] < rank) before += counts[bin++];
  return [bin, before];
}

const SHIFT = 19, counts = new Int32Array(2 ** (31 - SHIFT));
const candidates = new Int32Array(LONGEST_CHUNK + 1), border = new Int32Array(LONGEST_CHUNK);

/** Fills `out` with the ascending places, plus `start`, of the smallest or largest |x| in one chunk's `bits`. */
export function selectInChunk(bits: Int32Array, largest: boolean, out: Int32Array, start = 0): void {
  const flip = largest ? MAGNITUDE : 0, { length } = bits;
  counts.fill(0);
  for (let i = 0; i < length; i++) counts[(bits[i] & MAGNITUDE ^ flip) >> SHIFT]++;
  const [bin, before] = binOfRank(counts, out.length);
  let found = 0, onBorder = 0;
  for (let i = 0; i < length; i++) {
    candidates[found] = i;
    found += +((bits[i] & MAGNITUDE ^ flip) >> SHIFT <= bin);
  }
  for (let c = 0; c < found; c++) {
    const key = bits[candidates[c]] & MAGNITUDE ^ flip;
    if (key >> SHIFT === bin) border[onBorder++] = key;
  }
  const sorted = border.subarray(0, onBorder).sort(), cut = sorted[out.length - before - 1];
  let ties = out.length - before - sorted.indexOf(cut);
  for (let c = 0, t = 0; c < found; c++) {
    const key = bits[candidates[c]] & MAGNITUDE ^ flip;
    if (key < cut || key === cut && ties-- > 0) out[t++] = start + candidates[c];
  }
}

/** ⌈density · n⌉ entries in each chunk of n. The nudge keeps a product such as 0.07 · 100 from passing 7. */
export function chunking(size: number, density: number, chunk: number): Chunking {
  const share = (entries: number): number => Math.ceil(density * entries * (1 - 4 * Number.EPSILON));
  return {
    chunk,
    perChunk: share(chunk),
    count: Math.floor(size / chunk) * share(chunk) + share(size % chunk),
  };
}

/** The ascending flat indices of the smallest or largest |score| in each chunk. */
export async function selectByChunk(scores: Scores, layout: Chunking, largest: boolean): Promise<Int32Array> {
  const { count, chunk, perChunk } = layout, indices = new Int32Array(count);
  for await (const [bits, start] of piecesOf(scores, chunk * Math.floor(PIECE / chunk))) {
    for (let at = 0; at < bits.length; at += chunk) {
      const first = (start + at) / chunk * perChunk;
      selectInChunk(
        bits.subarray(at, at + chunk),
        largest,
        indices.subarray(first, first + perChunk),
        start + at,
      );
    }
  }
  return indices;
}

const LOW_BITS = 15, LOW = 2 ** LOW_BITS - 1;

function countLeading(bits: Int32Array, histogram: Float64Array): void {
  for (let i = 0; i < bits.length; i++) histogram[(~bits[i] & MAGNITUDE) >> LOW_BITS]++;
}

function countTrailing(bits: Int32Array, bin: number, histogram: Float64Array): void {
  for (let i = 0; i < bits.length; i++) {
    const key = ~bits[i] & MAGNITUDE;
    if (key >> LOW_BITS === bin) histogram[key & LOW]++;
  }
}

/** The scores of several tensors in one order, largest first. */
export class Ranking {
  private constructor(
    readonly scores: readonly Scores[],
    readonly size: number,
    private readonly histogram: Float64Array,
  ) {}

  static async of(scores: readonly Scores[]): Promise<Ranking> {
    const histogram = new Float64Array(2 ** (31 - LOW_BITS));
    for (const one of scores) for await (const [bits] of piecesOf(one)) countLeading(bits, histogram);
    return new Ranking(scores, histogram.reduce((sum, count) => sum + count), histogram);
  }

  /** Each occupied bin: its least score, which is within 0.4% of its greatest, and the rank of its last. */
  get bins(): { score: number; rank: number }[] {
    const value = new Float32Array(1), bits = new Int32Array(value.buffer), bins = [];
    for (let bin = 0, rank = 0; bin < this.histogram.length; bin++) {
      if (this.histogram[bin] === 0) continue;
      bits[0] = MAGNITUDE - (bin << LOW_BITS | LOW);
      bins.push({ score: value[0], rank: rank += this.histogram[bin] });
    }
    return bins;
  }

  /** For each tensor, its ascending flat indices among the `count` largest of all. */
  async top(count: number): Promise<Int32Array[]> {
    const [bin, above] = binOfRank(this.histogram, count), finer = new Float64Array(LOW + 1);
    for (const one of this.scores) for await (const [bits] of piecesOf(one)) countTrailing(bits, bin, finer);
    const [low, within] = binOfRank(finer, count - above), cut = bin << LOW_BITS | low;
    const all = new Int32Array(count), supports: Int32Array[] = [];
    let ties = count - above - within, taken = 0;
    const collect = (bits: Int32Array, start: number): void => {
      for (let i = 0; i < bits.length; i++) {
        const key = ~bits[i] & MAGNITUDE;
        if (key < cut || key === cut && ties-- > 0) all[taken++] = start + i;
      }
    };
    for (const one of this.scores) {
      const first = taken;
      for await (const [bits, start] of piecesOf(one)) collect(bits, start);
      supports.push(all.slice(first, taken));
    }
    return supports;
  }
}
