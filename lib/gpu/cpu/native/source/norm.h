// Layer normalisation when `centred`, and RMS normalisation otherwise. `weight` and `bias` may be null.
#pragma once
#include "functions.h"
#include "job.h"

// Writes the row, centred if asked, to `out` and returns 1 / its root mean square.
INLINE float centre(const float *x, idx width, bool centred, float epsilon, float *out) {
  float mean = centred ? dot(x, NULL, width) / (float)width : 0;
  for (idx j = 0; j < width; j += LANES) store_some(out + j, width - j, load_some(x + j, width - j) - mean);
  return 1 / __builtin_sqrtf(dot(out, out, width) / (float)width + epsilon);
}

INLINE vec load_or(const float *from, idx j, idx width, float absent) {
  return from ? load_some(from + j, width - j) : (vec)absent;
}

KERNEL(normalize) {
  const float *x = ARRAY, *weight = ARRAY, *bias = ARRAY;
  idx width = WHOLE;
  bool centred = FLAG;
  float epsilon = REAL, *out = ARRAY;
  for (idx i = from; i < to; i++) {
    float *row = out + i * width, inverse = centre(x + i * width, width, centred, epsilon, row);
    for (idx j = 0; j < width; j += LANES) {
      vec unit = load_some(row + j, width - j) * inverse;
      store_some(row + j, width - j, madd(unit, load_or(weight, j, width, 1), load_or(bias, j, width, 0)));
    }
  }
}

// dx = (g − mean g − u·mean(g ⊙ u)) / rms, with g = dy ⊙ weight and u the normalised row.
KERNEL(normalizeGradient) {
  const float *x = ARRAY, *weight = ARRAY, *dy = ARRAY;
  idx width = WHOLE;
  bool centred = FLAG;
  float epsilon = REAL, *out = ARRAY;
  for (idx i = from; i < to; i++) {
    float *row = out + i * width, inverse = centre(x + i * width, width, centred, epsilon, row);
    const float *upstream = dy + i * width;
    vec sum = 0, along = 0;
    for (idx j = 0; j < width; j += LANES) {
      vec g = load_some(upstream + j, width - j) * load_or(weight, j, width, 1);
      sum += g;
      along = madd(g, load_some(row + j, width - j), along);
    }
    float mean = centred ? total(sum) / (float)width : 0, slope = -total(along) * inverse * inverse / (float)width;
    for (idx j = 0; j < width; j += LANES) {
      vec g = load_some(upstream + j, width - j) * load_or(weight, j, width, 1);
      store_some(row + j, width - j, madd(load_some(row + j, width - j), slope, g - mean) * inverse);
    }
  }
}
