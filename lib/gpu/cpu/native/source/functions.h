// Elementary functions, and sums along an array. The library links to nothing, not even the C library.
#pragma once
#include "vector.h"

// eˣ = 2ⁿ·eʳ with |r| ≤ ln 2 / 2. Exactly 0 below −80, so that masked attention weights vanish.
INLINE vec exponential(vec input) {
  const float rounder = 12583039; // 1.5·2²³ + 127: the sum's low bits are the exponent field of 2ⁿ
  vec x = at_most(input, 88), shifted = madd(x, 1.44269504f, rounder), n = shifted - rounder;
  vec r = madd(n, 2.12194440e-4f, madd(n, -0.693359375f, x));
  vec p = madd(madd(madd(1.0f / 5040, r, 1.0f / 720), r, 1.0f / 120), r, 1.0f / 24);
  p = madd(madd(madd(madd(p, r, 1.0f / 6), r, 0.5f), r, 1), r, 1);
  return choose(input < -80, 0, p * from_bits(bits_of(shifted) << 23));
}

INLINE vec sigmoid(vec x) { return 1 / (1 + exponential(-x)); }

// out = cap·tanh(x / cap)
INLINE void soft_cap(const float *x, idx count, float cap, float *out) {
  for (idx i = 0; i < count; i += LANES) {
    vec fall = exponential(load_some(x + i, count - i) * (-2 / cap));
    store_some(out + i, count - i, (1 - fall) / (1 + fall) * cap);
  }
}

// Multiplies `slopes` by the slope of soft_cap, given its results.
INLINE void through_cap(const float *capped, idx count, float cap, float *slopes) {
  for (idx i = 0; i < count; i += LANES) {
    vec share = load_some(capped + i, count - i) / cap;
    store_some(slopes + i, count - i, load_some(slopes + i, count - i) * (1 - share * share));
  }
}

// ln x = e·ln 2 + 2·atanh((m − 1)/(m + 1)), for a positive x = m·2ᵉ with m in [√½, √2).
INLINE vec logarithm(vec x) {
  ivec exponent = __builtin_bit_cast(ivec, bits_of(x) - 0x3f3504f3) >> 23;
  vec m = from_bits(bits_of(x) - (__builtin_bit_cast(uvec, exponent) << 23));
  vec s = (m - 1) / (m + 1), square = s * s;
  vec series = madd(madd(madd(2.0f / 7, square, 2.0f / 5), square, 2.0f / 3), square, 2);
  return madd(__builtin_convertvector(exponent, vec), 0.69314718056f, s * series);
}

// The same in double precision, for x ≥ 1 or NaN.
static double exact_logarithm(double x) {
  int exponent = 0;
  for (; x > 1.5 && exponent < 1024; x /= 2) exponent++;
  double s = (x - 1) / (x + 1), series = 0;
  for (int odd = 21; odd > 0; odd -= 2) series = series * s * s + 2.0 / odd;
  return exponent * 0.6931471805599453 + s * series;
}

// Σ a·b, or Σ a where `b` is null. Runs are added in double precision, so that the error does not grow with `count`.
INLINE float dot(const float *a, const float *b, idx count) {
  double sum = 0;
  for (idx i = 0; i < count;) {
    idx end = least(i + 128 * LANES, count);
    vec sums[4] = {0};
    for (; i + 4 * LANES <= end; i += 4 * LANES) {
      UNROLLED for (int v = 0; v < 4; v++) {
        sums[v] = madd(load(a + i + v * LANES), b ? load(b + i + v * LANES) : (vec)1, sums[v]);
      }
    }
    for (; i < end; i += LANES) {
      sums[0] = madd(load_some(a + i, end - i), b ? load_some(b + i, end - i) : (vec)1, sums[0]);
    }
    sum += total((sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
  return (float)sum;
}

// out += scale·x
INLINE void accumulate(float *out, const float *x, float scale, idx count) {
  for (idx i = 0; i < count; i += LANES) {
    store_some(out + i, count - i, madd(load_some(x + i, count - i), scale, load_some(out + i, count - i)));
  }
}

// Copies `x`, or writes zeros where it is null.
INLINE void copy(float *out, const float *x, idx count) {
  for (idx i = 0; i < count; i += LANES) store_some(out + i, count - i, x ? load_some(x + i, count - i) : (vec)0);
}
