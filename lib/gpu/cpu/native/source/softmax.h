// Softmax and cross-entropy along rows.
#pragma once
#include "functions.h"
#include "job.h"

INLINE float largest(const float *x, idx count) {
  vec top = x[0];
  for (idx j = 0; j < count; j += LANES) top = at_least(top, first_lanes(load_some(x + j, count - j), count - j, top));
  return largest_lane(top);
}

// Σ exp(x − top), and the terms themselves in `out` unless that is null.
INLINE double exponentials(const float *x, idx count, float top, float *out) {
  double sum = 0;
  for (idx j = 0; j < count;) {
    vec run = 0;
    for (idx end = least(j + 64 * LANES, count); j < end; j += LANES) {
      vec term = exponential(load_some(x + j, count - j) - top);
      if (out) store_some(out + j, count - j, term);
      run += first_lanes(term, count - j, 0);
    }
    sum += total(run);
  }
  return sum;
}

INLINE void scale_row(float *x, idx count, float factor) {
  for (idx j = 0; j < count; j += LANES) store_some(x + j, count - j, load_some(x + j, count - j) * factor);
}

// out = scale·softmax(x)
INLINE void softmax(const float *x, idx count, float scale, float *out) {
  scale_row(out, count, (float)(scale / exponentials(x, count, largest(x, count), out)));
}

KERNEL(crossEntropy) {
  const float *logits = ARRAY;
  const int32_t *targets = ARRAY;
  idx width = WHOLE;
  float *out = ARRAY;
  for (idx i = from; i < to; i++) {
    const float *row = logits + i * width, top = largest(row, width);
    out[i] = (float)(exact_logarithm(exponentials(row, width, top, NULL)) + ((double)top - row[targets[i]]));
  }
}

KERNEL(crossEntropyGradient) {
  const float *logits = ARRAY;
  const int32_t *targets = ARRAY;
  const float *dy = ARRAY;
  idx width = WHOLE;
  float *out = ARRAY;
  for (idx i = from; i < to; i++) {
    softmax(logits + i * width, width, dy[i], out + i * width);
    out[i * width + targets[i]] -= dy[i];
  }
}

// The kernel ChunkSoftmax of lib/gpu/ops/word_loss.ts. `others` may be null, or the logits themselves.
KERNEL(chunkSoftmax) {
  const float *logits = ARRAY;
  const int32_t *targets = ARRAY;
  idx first = WHOLE, width = WHOLE;
  float cap = REAL, *log_sums = ARRAY, *within = ARRAY, *others = ARRAY;
  for (idx i = from; i < to; i++) {
    idx target = targets[i] - first;
    bool inside = target >= 0 && target < width;
    if (cap > 0) soft_cap(logits + i * width, width, cap, scratch);
    const float *row = cap > 0 ? scratch : logits + i * width, top = largest(row, width), chosen = inside ? row[target] : 0;
    double sum = exponentials(row, width, top, others ? others + i * width : NULL), log = exact_logarithm(sum);
    log_sums[i] = (float)(log + top);
    within[i] = inside ? (float)(log + ((double)top - chosen)) : 0;
    if (others) scale_row(others + i * width, width, (float)(1 / sum));
    if (others && cap > 0) through_cap(row, width, cap, others + i * width);
    if (others && inside) others[i * width + target] = 0;
  }
}
