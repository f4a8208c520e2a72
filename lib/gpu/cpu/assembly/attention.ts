// Attention over packed sequences. A task is one sequence and one key head, so no two write the same rows.
// Probabilities exist only for a block of queries at a time; the backward pass computes them again.
import { at, dot, read, softCap, throughCap, write } from "./lanes";
import { product, PRODUCT_SCRATCH } from "./product";
import { softmax } from "./softmax";

function entry(array: usize, index: i32): i32 {
  return load<i32>(at(array, index));
}

/** Forward when `dy` is null; otherwise `out` is dq, and the zeroed `dk` and `dv` are added to. */
// deno-fmt-ignore
export function attention(
  from: i32, to: i32, scratch: usize, q: usize, k: usize, v: usize, queryOffsets: usize, keyOffsets: usize,
  starts: usize, ends: usize, heads: i32, keyHeads: i32, size: i32, scale: f32, cap: f32, blockRows: i32,
  out: usize, dy: usize, dk: usize, dv: usize,
): void {
  const qRow = heads * size, kRow = keyHeads * size, group = heads / keyHeads;
  for (let task = from; task < to; task++) {
    const sequence = task / keyHeads, keyHead = task % keyHeads;
    const firstKey = entry(keyOffsets, sequence), end = entry(queryOffsets, sequence + 1);
    for (let first = entry(queryOffsets, sequence); first < end; first += blockRows) {
      const rows = min(blockRows, end - first);
      let low = entry(starts, first), high = 0;
      for (let i = first; i < first + rows; i++) {
        low = min(low, entry(starts, i));
        high = max(high, entry(ends, i));
      }
      const keys = high - low, kAt = (firstKey + low) * kRow + keyHead * size;
      const p = at(scratch, PRODUCT_SCRATCH), dp = at(p, rows * keys), capped = at(dp, rows * keys); // each [rows, keys]

      for (let head = keyHead * group; head < (keyHead + 1) * group; head++) {
        const qAt = first * qRow + head * size;
        product(rows, keys, size, at(q, qAt), qRow, 1, at(k, kAt), 1, kRow, p, keys, scale, false, 0, scratch);
        for (let i = 0; i < rows; i++) {
          const start = entry(starts, first + i) - low, stop = entry(ends, first + i) - low;
          const row = at(p, i * keys), scores = cap ? at(capped, i * keys) : row;
          if (cap) softCap(row, keys, cap, scores);
          softmax(at(scores, start), stop - start, 1, at(row, start));
          if (start > 0) memory.fill(row, 0, start << 2);
          if (stop < keys) memory.fill(at(row, stop), 0, (keys - stop) << 2);
        }
        if (!dy) {
          product(rows, size, keys, p, keys, 1, at(v, kAt), kRow, 1, at(out, qAt), qRow, 1, false, 0, scratch);
          continue;
        }
        product(keys, size, rows, p, 1, keys, at(dy, qAt), qRow, 1, at(dv, kAt), kRow, 1, true, 0, scratch);
        product(rows, keys, size, at(dy, qAt), qRow, 1, at(v, kAt), 1, kRow, dp, keys, 1, false, 0, scratch);
        for (let i = 0; i < rows; i++) { // through the softmax: p ⊙ (dp − ⟨p, dp⟩)
          const pRow = at(p, i * keys), dRow = at(dp, i * keys), mean = f32x4.splat(dot(pRow, dRow, keys));
          for (let j = 0; j < keys; j += 4) {
            write(dRow, j, keys, f32x4.mul(read(pRow, j), f32x4.sub(read(dRow, j), mean)));
          }
          if (cap) throughCap(at(capped, i * keys), keys, cap, dRow);
        }
        product(rows, size, keys, dp, keys, 1, at(k, kAt), kRow, 1, at(out, qAt), qRow, scale, false, 0, scratch);
        product(keys, size, rows, dp, 1, keys, at(q, qAt), qRow, 1, at(dk, kAt), kRow, scale, true, 0, scratch);
      }
    }
  }
}

/** Turns the pairs (j, j + half) of each head by the angles whose cosines and sines are given per row. */
// deno-fmt-ignore
export function rotate(
  from: i32, to: i32, _: usize, x: usize, cosines: usize, sines: usize, heads: i32, size: i32, half: i32,
  sign: f32, out: usize,
): void {
  for (let i = from; i < to; i++) {
    for (let head = 0; head < heads; head++) {
      const low = (i * heads + head) * size, high = low + half;
      if (size > 2 * half) memory.copy(at(out, high + half), at(x, high + half), (size - 2 * half) << 2);
      for (let j = 0; j < half; j += 4) {
        const cos = read(cosines, i * half + j), sin = f32x4.mul(read(sines, i * half + j), f32x4.splat(sign));
        const a = read(x, low + j), b = read(x, high + j);
        write(at(out, low), j, half, f32x4.sub(f32x4.mul(a, cos), f32x4.mul(b, sin)));
        write(at(out, high), j, half, f32x4.add(f32x4.mul(b, cos), f32x4.mul(a, sin)));
      }
    }
  }
}
