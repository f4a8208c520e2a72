// Element-wise arithmetic, sums and copies.
import { accumulate, at, dot, madd, read, sumOf, write, zero } from "./lanes";

function apply(operation: i32, a: v128, b: v128): v128 {
  if (operation == 0) return f32x4.add(a, b);
  if (operation == 1) return f32x4.sub(a, b);
  return operation == 2 ? f32x4.mul(a, b) : f32x4.div(a, b);
}

/** +, −, × or ÷ over elements [from, to) of a [rows, width] result. A step of 0 broadcasts that side. */
// deno-fmt-ignore
export function binary(
  from: i32, to: i32, _: usize, operation: i32, width: i32, a: usize, aRow: i32, aStep: i32,
  b: usize, bRow: i32, bStep: i32, out: usize,
): void {
  for (let row = from / width; row * width < to; row++) {
    const left = at(a, row * aRow), right = at(b, row * bRow), end = min(width, to - row * width);
    const leftOnly = v128.load32_splat(left), rightOnly = v128.load32_splat(right), target = at(out, row * width);
    for (let j = max(0, from - row * width); j < end; j += 4) {
      write(target, j, end, apply(operation, aStep ? read(left, j) : leftOnly, bStep ? read(right, j) : rightOnly));
    }
  }
}

/** out = keep · base + scale · x */
// deno-fmt-ignore
export function addScaled(
  from: i32, to: i32, _: usize, base: usize, keep: f32, x: usize, scale: f32, out: usize,
): void {
  const kept = f32x4.splat(keep), factor = f32x4.splat(scale);
  for (let i = from; i < to; i += 4) write(out, i, to, madd(read(x, i), factor, f32x4.mul(read(base, i), kept)));
}

/** Sums the middle axis of [outer, count, inner]. */
export function sumAxis(from: i32, to: i32, _: usize, x: usize, count: i32, inner: i32, out: usize): void {
  for (let i = from; i < to; i++) {
    if (inner == 1) {
      store<f32>(at(out, i), sumOf(at(x, i * count), count));
      continue;
    }
    memory.fill(at(out, i * inner), 0, inner << 2);
    for (let j = 0; j < count; j++) accumulate(at(out, i * inner), at(x, (i * count + j) * inner), 1, inner);
  }
}

export function dotProduct(_from: i32, _to: i32, _: usize, a: usize, b: usize, count: i32, out: usize): void {
  store<f32>(out, dot(a, b, count));
}

/** Copies a strided view of four axes into contiguous memory: transposes and slices. */
// deno-fmt-ignore
export function copyStrided(
  _from: i32, _to: i32, _: usize,
  x: usize, size0: i32, size1: i32, size2: i32, size3: i32, step0: i32, step1: i32, step2: i32, step3: i32,
  out: usize,
): void {
  for (let i = 0; i < size0; i++) {
    for (let j = 0; j < size1; j++) {
      for (let k = 0; k < size2; k++, out = at(out, size3)) {
        const source = at(x, i * step0 + j * step1 + k * step2);
        if (step3 == 1) { for (let l = 0; l < size3; l += 4) write(out, l, size3, read(source, l)); }
        else for (let l = 0; l < size3; l++) store<i32>(at(out, l), load<i32>(at(source, l * step3)));
      }
    }
  }
}

/** out[rows[i]] += scale · values[i]. Negative rows are passed over. */
// deno-fmt-ignore
export function addRows(
  _from: i32, _to: i32, _: usize, values: usize, rows: usize, count: i32, width: i32, scale: f32, out: usize,
): void {
  for (let i = 0; i < count; i++) {
    const row = load<i32>(at(rows, i));
    if (row >= 0) accumulate(at(out, row * width), at(values, i * width), scale, width);
  }
}

/** One AdamW step in place. `rate` and `correction` already hold the bias corrections of m and √v. */
// deno-fmt-ignore
export function adam(
  from: i32, to: i32, _: usize, weight: usize, first: usize, second: usize, gradient: usize,
  beta1: f32, rest1: f32, beta2: f32, rest2: f32, keep: f32, rate: f32, correction: f32, epsilon: f32,
): void {
  const b1 = f32x4.splat(beta1), r1 = f32x4.splat(rest1), b2 = f32x4.splat(beta2), r2 = f32x4.splat(rest2);
  const kept = f32x4.splat(keep), step = f32x4.splat(-rate);
  const corrected = f32x4.splat(correction), guard = f32x4.splat(epsilon);
  for (let i = from; i < to; i += 4) {
    const g = read(gradient, i);
    const m = madd(read(first, i), b1, f32x4.mul(g, r1));
    const v = madd(read(second, i), b2, f32x4.mul(f32x4.mul(g, g), r2));
    write(first, i, to, m);
    write(second, i, to, v);
    write(weight, i, to, madd(f32x4.div(m, madd(f32x4.sqrt(v), corrected, guard)), step, f32x4.mul(read(weight, i), kept)));
  }
}

/** out[p, q, :] = Σ_s a[p, s, :] ⊙ b[q, s, :] for rows p in [from, to), eight lanes at a time. */
// deno-fmt-ignore
export function diagonalProduct(
  from: i32, to: i32, _: usize, columns: i32, depth: i32, width: i32, a: usize, aRow: i32, aDepth: i32,
  b: usize, bRow: i32, bDepth: i32, out: usize,
): void {
  for (let p = from; p < to; p++) {
    for (let q = 0; q < columns; q++) {
      for (let k = 0; k < width; k += 8) {
        let left = at(a, p * aRow + k), right = at(b, q * bRow + k), low = zero(), high = zero();
        for (let s = 0; s < depth; s++, left = at(left, aDepth), right = at(right, bDepth)) {
          low = madd(v128.load(left), v128.load(right), low);
          high = madd(v128.load(left, 16), v128.load(right, 16), high);
        }
        const target = at(out, (p * columns + q) * width);
        write(target, k, width, low);
        if (k + 4 < width) write(target, k + 4, width, high);
      }
    }
  }
}
