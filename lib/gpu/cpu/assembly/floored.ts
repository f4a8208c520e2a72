// The kernels of ../../ops/floored.ts and ../../ops/signs.ts.
import { at, madd, read, write, zero } from "./lanes";

// Multiplying by these moves bits 0 to 3 of a word to the sign bit of lanes 0 to 3.
const TO_SIGN = memory.data<u32>([0x80000000, 0x40000000, 0x20000000, 0x10000000], 16);

/** One step in place. */
// deno-fmt-ignore
export function flooredStep(
  from: i32, to: i32, _: usize, weight: usize, first: usize, second: usize, direction: usize, beta1: f32,
  gain1: f32, beta2: f32, gain2: f32, floor: f32, gamma: f32, epsilon: f32, limit: f32, keep: f32, rate: f32,
): void {
  const b1 = f32x4.splat(beta1), g1 = f32x4.splat(gain1), b2 = f32x4.splat(beta2), g2 = f32x4.splat(gain2);
  const least = f32x4.splat(floor), factor = f32x4.splat(gamma), guard = f32x4.splat(epsilon);
  const high = f32x4.splat(limit), low = f32x4.splat(-limit), kept = f32x4.splat(keep), step = f32x4.splat(-rate);
  for (let i = from; i < to; i += 4) {
    const z = read(direction, i);
    const m = madd(read(first, i), b1, f32x4.mul(z, g1));
    const h = madd(read(second, i), b2, f32x4.mul(f32x4.mul(z, z), g2));
    const ratio = f32x4.div(m, madd(f32x4.pmax(h, least), factor, guard));
    write(first, i, to, m);
    write(second, i, to, h);
    write(weight, i, to, madd(f32x4.pmax(f32x4.pmin(ratio, high), low), step, f32x4.mul(read(weight, i), kept)));
  }
}

/** Fills words [from, to) with the signs of `size` values. */
export function packSigns(from: i32, to: i32, _: usize, x: usize, size: i32, out: usize): void {
  for (let word = from; word < to; word++) {
    const start = word << 5, count = min(32, size - start);
    let bits = 0;
    for (let j = 0; j < count; j += 4) bits |= i32x4.bitmask(f32x4.lt(read(x, start + j), zero())) << j;
    store<i32>(at(out, word), count < 32 ? bits & ((1 << count) - 1) : bits);
  }
}

/** Negates the elements of [from, to) whose bit is set. `from` is a multiple of 4. */
export function flipSigns(from: i32, to: i32, _: usize, x: usize, signs: usize, out: usize): void {
  const shifts = v128.load(TO_SIGN), sign = v128.load32_splat(TO_SIGN);
  for (let i = from; i < to; i += 4) {
    const bits = i32x4.splat(load<u32>(at(signs, i >> 5)) >>> (i & 31));
    write(out, i, to, v128.xor(read(x, i), v128.and(i32x4.mul(bits, shifts), sign)));
  }
}
