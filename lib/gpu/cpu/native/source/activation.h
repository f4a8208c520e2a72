// Each kernel writes f(x), or dy ⊙ f′(x) when `dy` is given.
#pragma once
#include "functions.h"
#include "job.h"

typedef struct {
  vec value, slope;
} Point;

// Φ(−|x|) is a polynomial in t = 1/(1 + p|x|) times exp(−x²/2): Abramowitz and Stegun, 7.1.26, rescaled.
INLINE Point gelu_at(vec x) {
  vec t = 1 / madd(__builtin_elementwise_abs(x), 0.2316418883f, 1), bell = exponential(x * 0.5f * -x);
  vec p = madd(madd(madd(madd(0.5307027145f, t, -0.7265760135f), t, 0.7107068705f), t, -0.142248368f), t, 0.127414796f);
  vec tail = p * t * bell, below = choose(x < 0, tail, 1 - tail);
  return (Point){x * below, madd(x * 0.3989422804f, bell, below)};
}

// x·s, where s is the sigmoid of a function with slope `inner`.
INLINE Point gated(vec x, vec s, vec inner) { return (Point){x * s, madd(s * (1 - s) * x, inner, s)}; }

// ½(1 + tanh u) is the sigmoid of 2u = x·(c₀ + c₁x²).
INLINE Point geluTanh_at(vec x) {
  const float c0 = 1.5957691216f, c1 = 0.0713548163f;
  return gated(x, sigmoid(x * madd(x * x, c1, c0)), madd(x * x, 3 * c1, c0));
}

INLINE Point silu_at(vec x) { return gated(x, sigmoid(x), 1); }

#define ACTIVATION(name)                                                                                               \
  KERNEL(name) {                                                                                                       \
    const float *x = ARRAY, *dy = ARRAY;                                                                               \
    float *out = ARRAY;                                                                                                \
    for (idx i = from; i < to; i += LANES) {                                                                           \
      Point point = name##_at(load_some(x + i, to - i));                                                               \
      store_some(out + i, to - i, dy ? load_some(dy + i, to - i) * point.slope : point.value);                         \
    }                                                                                                                  \
  }

ACTIVATION(gelu)
ACTIVATION(geluTanh)
ACTIVATION(silu)

KERNEL(relu) {
  const float *x = ARRAY, *dy = ARRAY;
  float *out = ARRAY;
  for (idx i = from; i < to; i += LANES) {
    store_some(out + i, to - i, choose(load_some(x + i, to - i) <= 0, 0, load_some((dy ? dy : x) + i, to - i)));
  }
}
