// Four-lane helpers. Reading past a row's end is safe, as the heap has slack; writing past it is not.

// Constants live in memory: V8 rebuilds a vector literal from scalars at every use, which is far slower.
const COMMON = memory.data<f32>([1, 0.5, -80, 88, 1.44269504, -0.693359375, 2.12194440e-4, 12583039]);
const EXP_TAYLOR = memory.data<f32>([
  1.98412698e-4,
  1.38888889e-3,
  8.33333333e-3,
  4.16666667e-2,
  1.66666667e-1,
]);
const LANE_NUMBERS = memory.data<i32>([0, 1, 2, 3], 16);

/** Entry `index` of a table, in every lane. */
export function constant(table: usize, index: i32): v128 {
  return v128.load32_splat(table + (<usize> index << 2));
}

export function one(): v128 {
  return constant(COMMON, 0);
}

export function half(): v128 {
  return constant(COMMON, 1);
}

export function zero(): v128 {
  return f32x4.splat(0);
}

export function laneNumbers(): v128 {
  return v128.load(LANE_NUMBERS);
}

/** a · b + c */
export function madd(a: v128, b: v128, c: v128): v128 {
  return f32x4.relaxed_madd(a, b, c);
}

/** The address of element `index`. */
export function at(array: usize, index: i32): usize {
  return array + (<usize> index << 2);
}

export function read(array: usize, index: i32): v128 {
  return v128.load(at(array, index));
}

/** Writes the lanes of `value` that fall below `end`. */
export function write(array: usize, index: i32, end: i32, value: v128): void {
  const address = at(array, index);
  const count = end - index;
  if (count >= 4) {
    v128.store(address, value);
    return;
  }
  v128.store32_lane(address, value, 0);
  if (count > 1) v128.store32_lane(address + 4, value, 1);
  if (count > 2) v128.store32_lane(address + 8, value, 2);
}

/** `value` in the first `count` lanes and `fill` in the others. */
export function firstLanes(value: v128, count: i32, fill: v128): v128 {
  if (count >= 4) return value;
  return v128.bitselect(value, fill, i32x4.lt_s(laneNumbers(), i32x4.splat(count)));
}

export function total(v: v128): f32 {
  return (f32x4.extract_lane(v, 0) + f32x4.extract_lane(v, 1)) +
    (f32x4.extract_lane(v, 2) + f32x4.extract_lane(v, 3));
}

/** eˣ = 2ⁿ·eʳ with |r| ≤ ln 2 / 2. Exactly 0 below -80, so that masked attention weights vanish. */
export function exp(input: v128): v128 {
  const x = f32x4.pmin(input, constant(COMMON, 3));
  // Adding 1.5·2²³ + 127 rounds to a whole number and leaves the biased exponent in the low bits.
  const shifted = madd(x, constant(COMMON, 4), constant(COMMON, 7));
  const n = f32x4.sub(shifted, constant(COMMON, 7));
  const r = madd(n, constant(COMMON, 6), madd(n, constant(COMMON, 5), x));
  let p = madd(constant(EXP_TAYLOR, 0), r, constant(EXP_TAYLOR, 1));
  p = madd(p, r, constant(EXP_TAYLOR, 2));
  p = madd(p, r, constant(EXP_TAYLOR, 3));
  p = madd(p, r, constant(EXP_TAYLOR, 4));
  p = madd(madd(madd(p, r, half()), r, one()), r, one());
  return v128.andnot(f32x4.mul(p, i32x4.shl(shifted, 23)), f32x4.lt(x, constant(COMMON, 2)));
}

/** out = cap·tanh(x / cap) */
export function softCap(x: usize, count: i32, cap: f32, out: usize): void {
  for (let i = 0; i < count; i += 4) {
    const fall = exp(f32x4.mul(read(x, i), f32x4.splat(-2 / cap)));
    write(
      out,
      i,
      count,
      f32x4.mul(f32x4.div(f32x4.sub(one(), fall), f32x4.add(one(), fall)), f32x4.splat(cap)),
    );
  }
}

/** Multiplies `slopes` by the slope of {@link softCap}, given its results. */
export function throughCap(capped: usize, count: i32, cap: f32, slopes: usize): void {
  for (let i = 0; i < count; i += 4) {
    const share = f32x4.div(read(capped, i), f32x4.splat(cap));
    write(slopes, i, count, f32x4.mul(read(slopes, i), f32x4.sub(one(), f32x4.mul(share, share))));
  }
}

/** Σ a·b, summed in blocks so that rounding does not grow with the length. */
export function dot(a: usize, b: usize, count: i32): f32 {
  let sum: f64 = 0;
  let i = 0;
  while (i + 16 <= count) {
    const end = min(i + 2048, count);
    let s0 = zero(), s1 = zero(), s2 = zero(), s3 = zero();
    for (; i + 16 <= end; i += 16) {
      s0 = madd(read(a, i), read(b, i), s0);
      s1 = madd(read(a, i + 4), read(b, i + 4), s1);
      s2 = madd(read(a, i + 8), read(b, i + 8), s2);
      s3 = madd(read(a, i + 12), read(b, i + 12), s3);
    }
    sum += total(f32x4.add(f32x4.add(s0, s1), f32x4.add(s2, s3)));
  }
  for (; i < count; i++) sum += load<f32>(at(a, i)) * load<f32>(at(b, i));
  return <f32> sum;
}

/** Σ a, in blocks as {@link dot} is. */
export function sumOf(a: usize, count: i32): f32 {
  let sum: f64 = 0;
  for (let i = 0; i < count;) {
    const end = min(i + 512, count);
    let block = zero();
    for (; i < end; i += 4) block = f32x4.add(block, firstLanes(read(a, i), end - i, zero()));
    sum += total(block);
  }
  return <f32> sum;
}

/** out += scale · x */
export function accumulate(out: usize, x: usize, scale: f32, count: i32): void {
  const factor = f32x4.splat(scale);
  for (let i = 0; i < count; i += 4) write(out, i, count, madd(read(x, i), factor, read(out, i)));
}
