// Each kernel writes f(x), or dy ⊙ f′(x) when `dy` is given.
import { constant, exp, half, madd, one, read, write, zero } from "./lanes";

// Φ(−|x|) as a polynomial in t = 1/(1 + p|x|) times exp(−x²/2): Abramowitz and Stegun, 7.1.26, rescaled.
const TAIL = memory.data<f32>([0.5307027145, -0.7265760135, 0.7107068705, -0.142248368, 0.127414796]);
const GELU = memory.data<f32>([0.2316418883, 0.3989422804]); // p, 1/√(2π)
// ½(1 + tanh u) is the sigmoid of 2u = x(c₀ + c₁x²), whose slope is c₀ + c₂x².
const GELU_TANH = memory.data<f32>([1.5957691216, 0.0713548163, 0.2140644488]);

function sigmoid(x: v128): v128 {
  return f32x4.div(one(), f32x4.add(one(), exp(f32x4.neg(x))));
}

/** The slope of x·s, where s is the sigmoid of a function with slope `inner`. */
function gatedSlope(x: v128, s: v128, inner: v128): v128 {
  return madd(f32x4.mul(f32x4.mul(s, f32x4.sub(one(), s)), x), inner, s);
}

export function gelu(from: i32, to: i32, _: usize, input: usize, dy: usize, out: usize): void {
  for (let i = from; i < to; i += 4) {
    const x = read(input, i);
    const t = f32x4.div(one(), madd(f32x4.abs(x), constant(GELU, 0), one()));
    const bell = exp(f32x4.mul(f32x4.mul(x, half()), f32x4.neg(x)));
    let p = madd(madd(constant(TAIL, 0), t, constant(TAIL, 1)), t, constant(TAIL, 2));
    p = madd(madd(p, t, constant(TAIL, 3)), t, constant(TAIL, 4));
    const tail = f32x4.mul(f32x4.mul(p, t), bell);
    const cdf = v128.bitselect(tail, f32x4.sub(one(), tail), f32x4.lt(x, zero()));
    if (dy) write(out, i, to, f32x4.mul(read(dy, i), madd(f32x4.mul(x, constant(GELU, 1)), bell, cdf)));
    else write(out, i, to, f32x4.mul(x, cdf));
  }
}

export function geluTanh(from: i32, to: i32, _: usize, input: usize, dy: usize, out: usize): void {
  for (let i = from; i < to; i += 4) {
    const x = read(input, i), square = f32x4.mul(x, x);
    const s = sigmoid(f32x4.mul(x, madd(square, constant(GELU_TANH, 1), constant(GELU_TANH, 0))));
    const inner = madd(square, constant(GELU_TANH, 2), constant(GELU_TANH, 0));
    write(out, i, to, dy ? f32x4.mul(read(dy, i), gatedSlope(x, s, inner)) : f32x4.mul(x, s));
  }
}

export function silu(from: i32, to: i32, _: usize, input: usize, dy: usize, out: usize): void {
  for (let i = from; i < to; i += 4) {
    const x = read(input, i), s = sigmoid(x);
    write(out, i, to, dy ? f32x4.mul(read(dy, i), gatedSlope(x, s, one())) : f32x4.mul(x, s));
  }
}

export function relu(from: i32, to: i32, _: usize, input: usize, dy: usize, out: usize): void {
  for (let i = from; i < to; i += 4) {
    const x = read(input, i);
    write(out, i, to, v128.andnot(dy ? read(dy, i) : x, f32x4.le(x, zero())));
  }
}
