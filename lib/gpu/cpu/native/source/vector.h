// Vectors as wide as the instruction set that this unit is compiled for. Nothing reads or writes past an array's end.
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__AVX512F__)
#include <immintrin.h>
#define LANES 16
#define ZIP_LOW 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23
#define ZIP_HIGH 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31
#define LANE_NUMBERS ((ivec){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15})
#elif defined(__AVX2__)
#include <immintrin.h>
#define LANES 8
#define ZIP_LOW 0, 8, 1, 9, 2, 10, 3, 11
#define ZIP_HIGH 4, 12, 5, 13, 6, 14, 7, 15
#define LANE_NUMBERS ((ivec){0, 1, 2, 3, 4, 5, 6, 7})
#else
#define LANES 4
#define ZIP_LOW 0, 4, 1, 5
#define ZIP_HIGH 2, 6, 3, 7
#define LANE_NUMBERS ((ivec){0, 1, 2, 3})
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("clang loop unroll(full)")
#define VECTOR_OF(type) type __attribute__((ext_vector_type(LANES)))

typedef int64_t idx;
typedef VECTOR_OF(float) vec;
typedef VECTOR_OF(int32_t) ivec;
typedef VECTOR_OF(uint32_t) uvec;

INLINE idx least(idx a, idx b) { return a < b ? a : b; }
INLINE idx most(idx a, idx b) { return a > b ? a : b; }
INLINE idx parts(idx count, idx size) { return (count + size - 1) / size; }

INLINE uvec bits_of(vec x) { return __builtin_bit_cast(uvec, x); }
INLINE vec from_bits(uvec x) { return __builtin_bit_cast(vec, x); }
INLINE vec madd(vec a, vec b, vec c) { return __builtin_elementwise_fma(a, b, c); }
INLINE vec root(vec x) { return __builtin_elementwise_sqrt(x); }

// `yes` in the lanes where a comparison held, and `no` in the others.
INLINE vec choose(ivec held, vec yes, vec no) {
  uvec mask = __builtin_bit_cast(uvec, held);
  return from_bits((bits_of(yes) & mask) | (bits_of(no) & ~mask));
}

// Both give `x` if it is NaN.
INLINE vec at_least(vec x, vec bound) { return choose(x < bound, bound, x); }
INLINE vec at_most(vec x, vec bound) { return choose(bound < x, bound, x); }

INLINE vec load(const float *from) {
  vec x;
  __builtin_memcpy(&x, from, sizeof x);
  return x;
}

INLINE void store(float *to, vec x) { __builtin_memcpy(to, &x, sizeof x); }

// The first `count` lanes of `x`, and `other` in the rest.
INLINE vec first_lanes(vec x, idx count, vec other) {
  return choose(LANE_NUMBERS < (int32_t)least(count, LANES), x, other);
}

// The first `count` values, or a whole vector if there are as many. Other lanes are 0.
INLINE vec load_some(const float *from, idx count) {
  if (__builtin_expect(count >= LANES, 1)) return load(from);
#if LANES == 16
  return _mm512_maskz_loadu_ps((__mmask16)((1u << count) - 1), from);
#elif LANES == 8
  return _mm256_maskload_ps(from, (__m256i)(LANE_NUMBERS < (int32_t)count));
#else
  return (vec){count > 0 ? from[0] : 0, count > 1 ? from[1] : 0, count > 2 ? from[2] : 0, 0};
#endif
}

INLINE void store_some(float *to, idx count, vec x) {
  if (__builtin_expect(count >= LANES, 1)) {
    store(to, x);
    return;
  }
#if LANES == 16
  _mm512_mask_storeu_ps(to, (__mmask16)((1u << count) - 1), x);
#elif LANES == 8
  _mm256_maskstore_ps(to, (__m256i)(LANE_NUMBERS < (int32_t)count), x);
#else
  if (count > 0) to[0] = x[0];
  if (count > 1) to[1] = x[1];
  if (count > 2) to[2] = x[2];
#endif
}

INLINE float total(vec x) {
#if LANES == 16
  return _mm512_reduce_add_ps(x);
#elif LANES == 8
  x.lo += x.hi;
#endif
  return (x[0] + x[2]) + (x[1] + x[3]);
}

// The largest lane, where none is NaN.
INLINE float largest_lane(vec x) {
#if LANES == 16
  return _mm512_reduce_max_ps(x);
#else
  float top = x[0];
  UNROLLED for (int lane = 1; lane < LANES; lane++) top = x[lane] > top ? x[lane] : top;
  return top;
#endif
}

INLINE bool any_lane(ivec mask) { return __builtin_reduce_or(mask) != 0; }

// Transposes a square. Each round zips the first half of the rows with the second.
INLINE void transpose(vec rows[LANES]) {
  UNROLLED for (int round = 1; round < LANES; round *= 2) {
    vec zipped[LANES];
    UNROLLED for (int i = 0; i < LANES / 2; i++) {
      zipped[2 * i] = __builtin_shufflevector(rows[i], rows[i + LANES / 2], ZIP_LOW);
      zipped[2 * i + 1] = __builtin_shufflevector(rows[i], rows[i + LANES / 2], ZIP_HIGH);
    }
    UNROLLED for (int i = 0; i < LANES; i++) rows[i] = zipped[i];
  }
}
