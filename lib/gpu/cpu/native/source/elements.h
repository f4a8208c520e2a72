// Element-wise arithmetic, sums and copies.
#pragma once
#include "functions.h"
#include "job.h"

// +, −, × or ÷ over elements [from, to) of a [rows, width] result. A step of 0 broadcasts that side.
KERNEL(binary) {
  idx operation = WHOLE, width = WHOLE;
  const float *a = ARRAY;
  idx a_row = WHOLE, a_step = WHOLE;
  const float *b = ARRAY;
  idx b_row = WHOLE, b_step = WHOLE;
  float *out = ARRAY;
  for (idx row = from / width; row * width < to; row++) {
    const float *left = a + row * a_row, *right = b + row * b_row;
    for (idx j = most(0, from - row * width), end = least(width, to - row * width); j < end; j += LANES) {
      vec x = a_step ? load_some(left + j, end - j) : (vec)*left, y = b_step ? load_some(right + j, end - j) : (vec)*right;
      vec result = operation == 0 ? x + y : operation == 1 ? x - y : x * y;
      store_some(out + row * width + j, end - j, __builtin_expect(operation == 3, 0) ? x / y : result);
    }
  }
}

// out = keep·base + scale·x
KERNEL(addScaled) {
  const float *base = ARRAY, keep = REAL, *x = ARRAY, scale = REAL;
  float *out = ARRAY;
  for (idx i = from; i < to; i += LANES) {
    store_some(out + i, to - i, madd(load_some(x + i, to - i), scale, load_some(base + i, to - i) * keep));
  }
}

// Sums the middle axis of [outer, count, inner].
KERNEL(sumAxis) {
  const float *x = ARRAY;
  idx count = WHOLE, inner = WHOLE;
  float *out = ARRAY;
  for (idx i = from; i < to; i++) {
    if (inner == 1) {
      out[i] = dot(x + i * count, NULL, count);
      continue;
    }
    copy(out + i * inner, NULL, inner);
    for (idx j = 0; j < count; j++) accumulate(out + i * inner, x + (i * count + j) * inner, 1, inner);
  }
}

KERNEL(dotProduct) {
  const float *a = ARRAY, *b = ARRAY;
  idx count = WHOLE;
  *(float *)ARRAY = dot(a, b, count);
}

// Copies a strided view of four axes into contiguous memory: transposes and slices.
KERNEL(copyStrided) {
  const float *x = ARRAY;
  idx size[4], step[4];
  for (int axis = 0; axis < 4; axis++) size[axis] = WHOLE;
  for (int axis = 0; axis < 4; axis++) step[axis] = WHOLE;
  float *out = ARRAY;
  for (idx i = 0; i < size[0]; i++) {
    for (idx j = 0; j < size[1]; j++) {
      for (idx k = 0; k < size[2]; k++, out += size[3]) {
        const float *source = x + i * step[0] + j * step[1] + k * step[2];
        if (step[3] == 1) copy(out, source, size[3]);
        else for (idx l = 0; l < size[3]; l++) out[l] = source[l * step[3]];
      }
    }
  }
}

// out[rows[i]] += scale·values[i]. Negative rows are passed over.
KERNEL(addRows) {
  const float *values = ARRAY;
  const int32_t *rows = ARRAY;
  idx count = WHOLE, width = WHOLE;
  float scale = REAL, *out = ARRAY;
  for (idx i = 0; i < count; i++) {
    if (rows[i] >= 0) accumulate(out + rows[i] * width, values + i * width, scale, width);
  }
}

// out[p, q, :] = Σ_s a[p, s, :] ⊙ b[q, s, :] for rows p in [from, to), four values of q at a time.
KERNEL(diagonalProduct) {
  idx columns = WHOLE, depth = WHOLE, width = WHOLE;
  const float *a = ARRAY;
  idx a_row = WHOLE, a_depth = WHOLE;
  const float *b = ARRAY;
  idx b_row = WHOLE, b_depth = WHOLE;
  float *out = ARRAY;
  for (idx p = from; p < to; p++) {
    for (idx q = 0; q < columns; q += 4) {
      for (idx k = 0; k < width; k += LANES) {
        vec sums[4] = {0};
        for (idx s = 0; s < depth; s++) {
          vec left = load_some(a + p * a_row + s * a_depth + k, width - k);
          UNROLLED for (int c = 0; c < 4; c++) {
            sums[c] = madd(left, load_some(b + least(q + c, columns - 1) * b_row + s * b_depth + k, width - k), sums[c]);
          }
        }
        UNROLLED for (int c = 0; c < 4; c++) {
          if (q + c < columns) store_some(out + (p * columns + q + c) * width + k, width - k, sums[c]);
        }
      }
    }
  }
}
