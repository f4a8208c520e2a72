// Attention over packed sequences. A task is one sequence and one key head, so no two write the same rows.
// Probabilities exist only for a block of queries at a time; the backward pass computes them again.
#pragma once
#include "product.h"
#include "softmax.h"

// A matrix and the steps between its rows and its columns.
typedef struct {
  const float *at;
  idx row, column;
} View;

INLINE View transposed(View x) { return (View){x.at, x.column, x.row}; }

static void multiply(idx m, idx n, idx k, View a, View b, View c, float scale, bool keep, float *scratch) {
  Source source = {(const uint8_t *)b.at, F32, {0}};
  product(&(Product){m, n, k, a.at, a.row, a.column, source, 0, b.row, b.column, (float *)c.at, c.row, scale, keep, NULL},
          scratch);
}

// Query i sees the keys of its sequence from starts[i] up to ends[i]. A `cap` of 0 is none.
// Forward when `dy` is null; otherwise `out` is dq, and the zeroed `dk` and `dv` are added to.
KERNEL(attention) {
  const float *q = ARRAY, *k = ARRAY, *v = ARRAY;
  const int32_t *query_offsets = ARRAY, *key_offsets = ARRAY, *starts = ARRAY, *ends = ARRAY;
  idx heads = WHOLE, key_heads = WHOLE, size = WHOLE;
  float scale = REAL, cap = REAL;
  idx block_rows = WHOLE;
  float *out = ARRAY, *dy = ARRAY, *dk = ARRAY, *dv = ARRAY;

  idx q_row = heads * size, k_row = key_heads * size, group = heads / key_heads;
  for (idx task = from; task < to; task++) {
    idx sequence = task / key_heads, key_head = task % key_heads;
    idx end = query_offsets[sequence + 1];
    for (idx first = query_offsets[sequence]; first < end; first += block_rows) {
      idx rows = least(block_rows, end - first), low = starts[first], high = 0;
      for (idx i = first; i < first + rows; i++) low = least(low, starts[i]), high = most(high, ends[i]);
      idx count = high - low, k_at = (key_offsets[sequence] + low) * k_row + key_head * size;
      View keys = {k + k_at, k_row, 1}, values = {v + k_at, k_row, 1};
      idx stride = (parts(count, 16) | 1) * 16; // an odd number of cache lines, so that rows share no cache set
      float *p = scratch + PRODUCT_SCRATCH, *dp = p + rows * stride, *capped = dp + rows * stride;
      View weights = {p, stride, 1}, slopes = {dp, stride, 1};

      for (idx head = key_head * group; head < (key_head + 1) * group; head++) {
        idx q_at = first * q_row + head * size;
        View queries = {q + q_at, q_row, 1}, result = {out + q_at, q_row, 1};
        multiply(rows, count, size, queries, transposed(keys), weights, scale, false, scratch);
        for (idx i = 0; i < rows; i++) {
          idx start = starts[first + i] - low, stop = ends[first + i] - low;
          float *row = p + i * stride, *scores = cap > 0 ? capped + i * stride : row;
          if (cap > 0) soft_cap(row, count, cap, scores);
          softmax(scores + start, stop - start, 1, row + start);
          copy(row, NULL, start);
          copy(row + stop, NULL, count - stop);
        }
        if (!dy) {
          multiply(rows, size, count, weights, values, result, 1, false, scratch);
          continue;
        }
        View upstream = {dy + q_at, q_row, 1};
        multiply(count, size, rows, transposed(weights), upstream, (View){dv + k_at, k_row, 1}, 1, true, scratch);
        multiply(rows, count, size, upstream, transposed(values), slopes, 1, false, scratch);
        for (idx at = 0; at < rows * stride; at += stride) { // through the softmax: p ⊙ (dp − ⟨p, dp⟩)
          float mean = dot(p + at, dp + at, count);
          for (idx j = at; j < at + count; j += LANES) store(dp + j, load(p + j) * (load(dp + j) - mean));
          if (cap > 0) through_cap(capped + at, count, cap, dp + at);
        }
        multiply(rows, size, count, slopes, keys, result, scale, false, scratch);
        multiply(count, size, rows, transposed(slopes), queries, (View){dk + k_at, k_row, 1}, scale, true, scratch);
      }
    }
  }
}

// Turns the pairs (j, j + half) of each head by the angles whose cosines and sines are given for each row.
// The rest of the head's `size` columns are copied.
KERNEL(rotate) {
  const float *x = ARRAY, *cosines = ARRAY, *sines = ARRAY;
  idx heads = WHOLE, size = WHOLE, half = WHOLE;
  float sign = REAL, *out = ARRAY;
  for (idx i = from; i < to; i++) {
    for (idx low = i * heads * size; low < (i + 1) * heads * size; low += size) {
      copy(out + low + 2 * half, x + low + 2 * half, size - 2 * half);
      for (idx j = 0, left = half; j < half; j += LANES, left -= LANES) {
        vec cosine = load_some(cosines + i * half + j, left), sine = load_some(sines + i * half + j, left) * sign;
        vec a = load_some(x + low + j, left), b = load_some(x + low + half + j, left);
        store_some(out + low + j, left, a * cosine - b * sine);
        store_some(out + low + half + j, left, b * cosine + a * sine);
      }
    }
  }
}
