// The generator of ../../noise.ts, four values at a time.
import { at, constant, laneNumbers, madd, one, read, write, zero } from "./lanes";

const BITS = memory.data<u32>([0x7feb352d, 0x846ca68b, 0x80000000, 0x007fffff, 0x3f3504f3, 4]);
// 2⁻²³, 2⁻²⁴, 2, ln 2, 5, 2.5, 3, √2
const NUMBERS = memory.data<f32>([
  1.1920928955e-7,
  5.9604644775e-8,
  2,
  0.69314718056,
  5,
  2.5,
  3,
  1.41421356237,
]);
const ATANH = memory.data<f32>([0.28571428571, 0.4, 0.66666666667]);
// deno-fmt-ignore
const CENTRE = memory.data<f32>([
  2.81022636e-8, 3.43273939e-7, -3.5233877e-6, -4.39150654e-6, 2.1858087e-4, -1.25372503e-3, -4.17768164e-3,
  0.246640727, 1.50140941,
]);
// deno-fmt-ignore
const TAILS = memory.data<f32>([
  -2.00214257e-4, 1.00950558e-4, 1.34934322e-3, -3.67342844e-3, 5.73950773e-3, -7.6224613e-3, 9.43887047e-3,
  1.00167406, 2.83297682,
]);
const RUN = 1024;

function mix(value: v128): v128 {
  let h = i32x4.mul(v128.xor(value, i32x4.shr_u(value, 16)), constant(BITS, 0));
  h = i32x4.mul(v128.xor(h, i32x4.shr_u(h, 15)), constant(BITS, 1));
  return v128.xor(h, i32x4.shr_u(h, 16));
}

/** ln x = e·ln 2 + 2·atanh((m − 1)/(m + 1)), for x = m·2ᵉ with m in [√½, √2). */
function log(x: v128): v128 {
  const exponent = i32x4.shr_s(i32x4.sub(x, constant(BITS, 4)), 23);
  const m = i32x4.sub(x, i32x4.shl(exponent, 23));
  const s = f32x4.div(f32x4.sub(m, one()), f32x4.add(m, one())), square = f32x4.mul(s, s);
  const series = madd(madd(constant(ATANH, 0), square, constant(ATANH, 1)), square, constant(ATANH, 2));
  const fraction = f32x4.mul(s, madd(series, square, constant(NUMBERS, 2)));
  return madd(f32x4.convert_i32x4_s(exponent), constant(NUMBERS, 3), fraction);
}

function polynomial(table: usize, w: v128): v128 {
  let p = madd(madd(constant(table, 0), w, constant(table, 1)), w, constant(table, 2));
  p = madd(madd(madd(p, w, constant(table, 3)), w, constant(table, 4)), w, constant(table, 5));
  return madd(madd(madd(p, w, constant(table, 6)), w, constant(table, 7)), w, constant(table, 8));
}

function tailShare(bits: v128): v128 {
  return madd(
    f32x4.convert_i32x4_s(v128.and(bits, constant(BITS, 3))),
    constant(NUMBERS, 0),
    constant(NUMBERS, 1),
  );
}

function drawBits(first: u32, count: i32, key0: u32, key1: u32, bits: usize): void {
  const second = i32x4.splat(key1), four = constant(BITS, 5), end = at(bits, count);
  let counter = i32x4.add(i32x4.splat(first + key0), laneNumbers());
  for (; bits < end; bits += 16, counter = i32x4.add(counter, four)) {
    v128.store(bits, mix(v128.xor(mix(counter), second)));
  }
}

/** Turns bits into normal values in place. Short loops, not one long one, let the processor overlap iterations. */
function toNormal(run: usize, count: i32): void {
  const end = at(run, count);
  for (let cell = run; cell < end; cell += 16) {
    const t = tailShare(v128.load(cell));
    v128.store(cell, f32x4.neg(log(f32x4.mul(t, f32x4.sub(constant(NUMBERS, 2), t)))), 4 * RUN);
    v128.store(cell, f32x4.mul(f32x4.sub(one(), t), constant(NUMBERS, 7)), 8 * RUN);
  }
  for (let cell = run; cell < end; cell += 16) {
    const w = v128.load(cell, 4 * RUN), far = f32x4.ge(w, constant(NUMBERS, 4));
    let p = polynomial(CENTRE, f32x4.sub(w, constant(NUMBERS, 5)));
    if (v128.any_true(far)) {
      p = v128.bitselect(polynomial(TAILS, f32x4.sub(f32x4.sqrt(w), constant(NUMBERS, 6))), p, far);
    }
    const size = f32x4.mul(p, v128.load(cell, 8 * RUN));
    v128.store(cell, v128.xor(size, v128.and(v128.load(cell), constant(BITS, 2))));
  }
}

function toSigns(run: usize, count: i32): void {
  for (let cell = run; cell < at(run, count); cell += 16) {
    v128.store(cell, v128.or(one(), v128.and(v128.load(cell), constant(BITS, 2))));
  }
}

/** out = base + scale · z over elements [from, to). With `rows`, row r draws the noise of row rows[r]. */
// deno-fmt-ignore
export function addNoise(
  from: i32, to: i32, scratch: usize, base: usize, rows: usize, width: i32, key0: u32, key1: u32, signsOnly: bool,
  scale: f32, out: usize,
): void {
  for (let start = from; start < to;) {
    const end = min(min(start + RUN, to), rows ? (start / width + 1) * width : to);
    const first = rows ? load<i32>(at(rows, start / width)) * width + start % width : start;
    drawBits(first, end - start, key0, key1, scratch);
    if (signsOnly) toSigns(scratch, end - start);
    else toNormal(scratch, end - start);
    const factor = f32x4.splat(scale);
    let i = start;
    for (let z = scratch; base && i + 4 <= end; i += 4, z += 16) {
      v128.store(at(out, i), madd(v128.load(z), factor, read(base, i)));
    }
    for (; i < end; i += 4) write(out, i, end, madd(read(scratch, i - start), factor, base ? read(base, i) : zero()));
    start = end;
  }
}
