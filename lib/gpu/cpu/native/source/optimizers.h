// Optimisers' steps, in place, and the packed signs that one of them keeps.
#pragma once
#include "job.h"

// AdamW. `rate` and `correction` already hold the bias corrections of m and √v.
KERNEL(adam) {
  float *weight = ARRAY, *first = ARRAY, *second = ARRAY, *gradient = ARRAY;
  float beta1 = REAL, rest1 = REAL, beta2 = REAL, rest2 = REAL;
  float keep = REAL, rate = REAL, correction = REAL, epsilon = REAL;
  for (idx i = from, left = to - from; i < to; i += LANES, left -= LANES) {
    vec g = load_some(gradient + i, left);
    vec m = madd(load_some(first + i, left), beta1, g * rest1), v = madd(load_some(second + i, left), beta2, g * g * rest2);
    store_some(first + i, left, m);
    store_some(second + i, left, v);
    store_some(weight + i, left, madd(m / madd(root(v), correction, epsilon), -rate, load_some(weight + i, left) * keep));
  }
}

// The step of lib/gpu/ops/floored.ts.
KERNEL(flooredStep) {
  float *weight = ARRAY, *first = ARRAY, *second = ARRAY, *direction = ARRAY;
  float beta1 = REAL, gain1 = REAL, beta2 = REAL, gain2 = REAL;
  float floor = REAL, gamma = REAL, epsilon = REAL, limit = REAL, keep = REAL, rate = REAL;
  for (idx i = from, left = to - from; i < to; i += LANES, left -= LANES) {
    vec z = load_some(direction + i, left);
    vec m = madd(load_some(first + i, left), beta1, z * gain1), h = madd(load_some(second + i, left), beta2, z * z * gain2);
    vec ratio = at_least(at_most(m / madd(at_least(h, floor), gamma, epsilon), limit), -limit);
    store_some(first + i, left, m);
    store_some(second + i, left, h);
    store_some(weight + i, left, madd(ratio, -rate, load_some(weight + i, left) * keep));
  }
}

// Fills words [from, to) with the signs of `size` values.
KERNEL(packSigns) {
  const float *x = ARRAY;
  idx size = WHOLE;
  int32_t *out = ARRAY;
  for (idx word = from; word < to; word++) {
    ivec bits = 0;
    for (idx j = 0, i = 32 * word; j < 32 && i < size; j += LANES, i += LANES) {
      bits |= (load_some(x + i, size - i) < 0) & (ivec)1 << (LANE_NUMBERS + (int32_t)j);
    }
    out[word] = __builtin_reduce_or(bits);
  }
}

// Negates the elements of [from, to) whose bit is set. `from` is a multiple of 32.
KERNEL(flipSigns) {
  const float *x = ARRAY;
  const uint32_t *signs = ARRAY;
  float *out = ARRAY;
  for (idx i = from; i < to; i += LANES) {
    uvec flips = (uvec)(signs[i / 32] >> i % 32) >> __builtin_bit_cast(uvec, LANE_NUMBERS) << 31;
    store_some(out + i, to - i, from_bits(bits_of(load_some(x + i, to - i)) ^ flips));
  }
}
