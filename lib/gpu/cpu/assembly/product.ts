// C = scale · A·B (+ C) (+ bias), with A [m, k] and B [k, n] at any strides, so that no transpose is ever made.
import { accumulate, at, dot, madd, read, write, zero } from "./lanes";

// A 6×8 tile takes 12 accumulators, 2 registers of B and 1 of A: all that V8 hands out on x86-64.
const TILE_ROWS = 6;
const TILE_COLUMNS = 8;
// A strip of A stays in the first-level cache and a block of B in the second.
const DEPTH = 384;
const BLOCK_COLUMNS = 256;
const STRIP = 64;
const BLOCK = STRIP + TILE_ROWS * DEPTH;
/** The floats of scratch space that a product uses. */
export const PRODUCT_SCRATCH = BLOCK + DEPTH * BLOCK_COLUMNS;

function multiplyTile(strip: usize, panel: usize, depth: i32, tile: usize): void {
  let c00 = zero(), c01 = zero(), c10 = zero(), c11 = zero(), c20 = zero(), c21 = zero();
  let c30 = zero(), c31 = zero(), c40 = zero(), c41 = zero(), c50 = zero(), c51 = zero();
  const end = at(strip, depth * TILE_ROWS);
  do {
    const b0 = v128.load(panel), b1 = v128.load(panel, 16);
    let a = v128.load32_splat(strip);
    c00 = madd(a, b0, c00), c01 = madd(a, b1, c01);
    a = v128.load32_splat(strip, 4);
    c10 = madd(a, b0, c10), c11 = madd(a, b1, c11);
    a = v128.load32_splat(strip, 8);
    c20 = madd(a, b0, c20), c21 = madd(a, b1, c21);
    a = v128.load32_splat(strip, 12);
    c30 = madd(a, b0, c30), c31 = madd(a, b1, c31);
    a = v128.load32_splat(strip, 16);
    c40 = madd(a, b0, c40), c41 = madd(a, b1, c41);
    a = v128.load32_splat(strip, 20);
    c50 = madd(a, b0, c50), c51 = madd(a, b1, c51);
    strip += TILE_ROWS * 4;
    panel += TILE_COLUMNS * 4;
  } while (strip != end);
  v128.store(tile, c00), v128.store(tile, c01, 16), v128.store(tile, c10, 32), v128.store(tile, c11, 48);
  v128.store(tile, c20, 64), v128.store(tile, c21, 80), v128.store(tile, c30, 96), v128.store(tile, c31, 112);
  v128.store(tile, c40, 128),
    v128.store(tile, c41, 144),
    v128.store(tile, c50, 160),
    v128.store(tile, c51, 176);
}

/** Copies up to six rows of A to [depth, 6]. A short strip repeats its last row, whose results are dropped. */
function packStrip(a: usize, rowStep: i32, depthStep: i32, rows: i32, depth: i32, strip: usize): void {
  const last = rows - 1;
  const r1 = at(0, min(1, last) * rowStep), r2 = at(0, min(2, last) * rowStep);
  const r3 = at(0, min(3, last) * rowStep), r4 = at(0, min(4, last) * rowStep), r5 = at(0, last * rowStep);
  for (let p = 0; p < depth; p++, a = at(a, depthStep), strip += TILE_ROWS * 4) {
    store<i32>(strip, load<i32>(a)), store<i32>(strip, load<i32>(a + r1), 4);
    store<i32>(strip, load<i32>(a + r2), 8), store<i32>(strip, load<i32>(a + r3), 12);
    store<i32>(strip, load<i32>(a + r4), 16), store<i32>(strip, load<i32>(a + r5), 20);
  }
}

/** Transposes four runs of four values, `step` apart, into four rows of a panel. */
function packTransposed(b: usize, step: i32, panel: usize): void {
  const r0 = read(b, 0), r1 = read(b, step), r2 = read(b, 2 * step), r3 = read(b, 3 * step);
  const low01 = v128.shuffle<f32>(r0, r1, 0, 4, 1, 5), high01 = v128.shuffle<f32>(r0, r1, 2, 6, 3, 7);
  const low23 = v128.shuffle<f32>(r2, r3, 0, 4, 1, 5), high23 = v128.shuffle<f32>(r2, r3, 2, 6, 3, 7);
  v128.store(panel, v128.shuffle<f64>(low01, low23, 0, 2));
  v128.store(panel, v128.shuffle<f64>(low01, low23, 1, 3), 32);
  v128.store(panel, v128.shuffle<f64>(high01, high23, 0, 2), 64);
  v128.store(panel, v128.shuffle<f64>(high01, high23, 1, 3), 96);
}

/** Copies up to eight columns of B to [depth, 8]. */
function packPanel(b: usize, depthStep: i32, columnStep: i32, columns: i32, depth: i32, panel: usize): void {
  let p = 0;
  if (columnStep == 1) {
    for (; p < depth; p++) {
      v128.store(at(panel, p * TILE_COLUMNS), read(b, p * depthStep));
      v128.store(at(panel, p * TILE_COLUMNS), read(b, p * depthStep + 4), 16);
    }
  } else if (depthStep == 1 && columns == TILE_COLUMNS) {
    for (; p + 4 <= depth; p += 4) {
      packTransposed(at(b, p), columnStep, at(panel, p * TILE_COLUMNS));
      packTransposed(at(b, p + 4 * columnStep), columnStep, at(panel, p * TILE_COLUMNS + 4));
    }
  }
  for (; p < depth; p++) {
    for (let j = 0; j < columns; j++) {
      store<i32>(at(panel, p * TILE_COLUMNS + j), load<i32>(at(b, p * depthStep + j * columnStep)));
    }
  }
}

// deno-fmt-ignore
function tiledProduct(
  m: i32, n: i32, k: i32, a: usize, aRow: i32, aDepth: i32, b: usize, bDepth: i32, bColumn: i32,
  c: usize, cRow: i32, scale: f32, keep: bool, bias: usize, scratch: usize,
): void {
  const strip = at(scratch, STRIP), block = at(scratch, BLOCK);
  for (let left = 0; left < n; left += BLOCK_COLUMNS) {
    const right = min(left + BLOCK_COLUMNS, n);
    for (let p = 0; p < k; p += DEPTH) {
      const depth = min(DEPTH, k - p);
      for (let j = left; j < right; j += TILE_COLUMNS) {
        const source = at(b, p * bDepth + j * bColumn);
        packPanel(source, bDepth, bColumn, min(TILE_COLUMNS, right - j), depth, at(block, (j - left) * depth));
      }
      // What each row starts from: C so far, the bias, or nothing.
      const start = keep || p > 0 ? c : bias, startRow = start == c ? cRow : 0;
      for (let i = 0; i < m; i += TILE_ROWS) {
        const rows = min(TILE_ROWS, m - i);
        packStrip(at(a, i * aRow + p * aDepth), aRow, aDepth, rows, depth, strip);
        for (let j = left; j < right; j += TILE_COLUMNS) {
          multiplyTile(strip, at(block, (j - left) * depth), depth, scratch);
          const factor = f32x4.splat(scale);
          for (let r = 0; r < rows; r++) {
            const from = at(start, (i + r) * startRow), out = at(c, (i + r) * cRow);
            write(out, j, n, madd(read(scratch, r * 8), factor, start ? read(from, j) : zero()));
            if (j + 4 >= n) continue;
            write(out, j + 4, n, madd(read(scratch, r * 8 + 4), factor, start ? read(from, j + 4) : zero()));
          }
        }
      }
    }
  }
}

/** Steps are in elements. `keep` adds to C; otherwise each row starts from `bias`, or from 0 if that is null. */
// deno-fmt-ignore
export function product(
  m: i32, n: i32, k: i32, a: usize, aRow: i32, aDepth: i32, b: usize, bDepth: i32, bColumn: i32,
  c: usize, cRow: i32, scale: f32, keep: bool, bias: usize, scratch: usize,
): void {
  // With a vector on either side, packing would cost more than the arithmetic.
  const byDots = min(m, n) <= 2 && aDepth == 1 && bDepth == 1 && k >= 16;
  const byColumns = n == 1 && aRow == 1 && cRow == 1;
  const byRows = k == 0 || (min(m, k) == 1 && bColumn == 1);
  if (!(byDots || byColumns || byRows)) {
    tiledProduct(m, n, k, a, aRow, aDepth, b, bDepth, bColumn, c, cRow, scale, keep, bias, scratch);
    return;
  }
  for (let i = 0; i < m && !keep; i++) {
    for (let j = 0; j < n; j += 4) write(at(c, i * cRow), j, n, bias ? read(bias, j) : zero());
  }
  if (byDots) {
    for (let j = 0; j < n; j++) {
      for (let i = 0; i < m; i++) {
        const out = at(c, i * cRow + j);
        store<f32>(out, load<f32>(out) + scale * dot(at(a, i * aRow), at(b, j * bColumn), k));
      }
    }
  } else if (byColumns) {
    for (let p = 0; p < k; p++) accumulate(c, at(a, p * aDepth), scale * load<f32>(at(b, p * bDepth)), m);
  } else {
    for (let i = 0; i < m; i++) {
      for (let p = 0; p < k; p++) {
        accumulate(at(c, i * cRow), at(b, p * bDepth), scale * load<f32>(at(a, i * aRow + p * aDepth)), n);
      }
    }
  }
}

/** A batch of products, each cut into blocks of `rows` × `columns`. An item is one block. B is plain float32 here. */
// deno-fmt-ignore
export function products(
  from: i32, to: i32, scratch: usize, m: i32, n: i32, k: i32, rows: i32, columns: i32,
  a: usize, aBatch: i32, aRow: i32, aDepth: i32,
  b: usize, _format: i32, _key0: i32, _key1: i32, _signsOnly: i32, _noise: f32, bBatch: i32, bDepth: i32, bColumn: i32,
  c: usize, cBatch: i32, cRow: i32, scale: f32, keep: bool, bias: usize,
): void {
  const across = (n + columns - 1) / columns, blocks = (m + rows - 1) / rows * across;
  for (let item = from; item < to; item++) {
    const batch = item / blocks, i = item % blocks / across * rows, j = item % across * columns;
    product(
      min(rows, m - i), min(columns, n - j), k, at(a, batch * aBatch + i * aRow), aRow, aDepth,
      at(b, batch * bBatch + j * bColumn), bDepth, bColumn, at(c, batch * cBatch + i * cRow + j), cRow,
      scale, keep, bias ? at(bias, batch * n + j) : 0, scratch,
    );
  }
}
