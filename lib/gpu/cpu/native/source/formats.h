// Weights as their files store them, widened a run at a time. lib/models/files/number_formats.ts describes each layout.
#pragma once
#include "noise.h"

// In the order of STORED_FORMATS.
typedef enum { F32, F16, BF16, Q8_0, Q4_0, Q4_1, Q4_K, Q5_K, Q6_K } Format;

// A tensor's values: what is stored, plus seeded noise unless its scale is 0.
typedef struct {
  const uint8_t *bytes;
  Format format;
  Noise noise;
} Source;

INLINE Source read_source(const double **parameters) {
  const double *p = *parameters;
  *parameters += 2;
  return (Source){(const uint8_t *)(uintptr_t)p[0], (Format)p[1], read_noise(parameters)};
}

// Quantised values are reached in groups of this many, from a multiple of it.
enum { GROUP = 32 };

// Where the block that holds `element` starts.
INLINE const uint8_t *block_of(const Source *source, idx element) {
  static const struct {
    uint8_t shift, bytes;
  } BLOCKS[] = {{0, 4}, {0, 2}, {0, 2}, {5, 34}, {5, 18}, {5, 20}, {8, 144}, {8, 176}, {8, 210}};
  return source->bytes + (element >> BLOCKS[source->format].shift) * BLOCKS[source->format].bytes;
}

INLINE float half_at(const uint8_t *at) {
  _Float16 value;
  __builtin_memcpy(&value, at, sizeof value);
  return (float)value;
}

#define LOADED(type, at, result)                                                                                       \
  ({                                                                                                                   \
    VECTOR_OF(type) narrow;                                                                                            \
    __builtin_memcpy(&narrow, at, sizeof narrow);                                                                      \
    __builtin_convertvector(narrow, result);                                                                           \
  })

INLINE ivec bytes_at(const uint8_t *at) { return LOADED(uint8_t, at, ivec); }
INLINE vec real(ivec codes) { return __builtin_convertvector(codes, vec); }

INLINE void widen_halves(const uint8_t *at, idx count, float *out, const bool brain) {
  idx i = 0;
  for (; i + LANES <= count; i += LANES) {
    store(out + i, brain ? from_bits(LOADED(uint16_t, at + 2 * i, uvec) << 16) : LOADED(_Float16, at + 2 * i, vec));
  }
  for (; i < count; i++) {
    uint32_t high = (uint32_t)(at[2 * i] | at[2 * i + 1] << 8) << 16;
    out[i] = brain ? __builtin_bit_cast(float, high) : half_at(at + 2 * i);
  }
}

// Group `g` of the eight in a Q4_K or Q5_K block.
INLINE void widen_k_group(const uint8_t *block, int g, float *out, const bool five_bits) {
  const uint8_t *packed = block + 4, *low = block + (five_bits ? 48 : 16) + g / 2 * GROUP;
  int step = g < 4 ? packed[g] & 63 : (packed[g + 4] & 15) | packed[g - 4] >> 6 << 4;
  int offset = g < 4 ? packed[g + 4] & 63 : packed[g + 4] >> 4 | packed[g] >> 6 << 4;
  float scale = half_at(block) * (float)step, minimum = half_at(block + 2) * (float)offset;
  UNROLLED for (int i = 0; i < GROUP; i += LANES) {
    ivec codes = bytes_at(low + i) >> g % 2 * 4 & 15;
    if (five_bits) codes |= (bytes_at(block + 16 + i) >> g & 1) << 4;
    store(out + i, madd(real(codes), scale, -minimum));
  }
}

INLINE void widen_group(const Format format, const uint8_t *block, int g, float *out) {
  if (format == Q4_K || format == Q5_K) {
    widen_k_group(block, g, out, format == Q5_K);
    return;
  }
  UNROLLED for (int i = 0; i < GROUP; i += LANES) {
    if (format == Q8_0) store(out + i, real(LOADED(int8_t, block + 2 + i, ivec)) * half_at(block));
    if (format == Q4_0) store(out + i, real((bytes_at(block + 2 + i % 16) >> i / 16 * 4 & 15) - 8) * half_at(block));
    if (format == Q4_1) {
      store(out + i, madd(real(bytes_at(block + 4 + i % 16) >> i / 16 * 4 & 15), half_at(block), half_at(block + 2)));
    }
    if (format == Q6_K) {
      ivec low = bytes_at(block + g / 4 * 64 + g % 2 * GROUP + i) >> g % 4 / 2 * 4 & 15;
      ivec high = bytes_at(block + 128 + g / 4 * GROUP + i) >> g % 4 * 2 & 3;
      float scale = half_at(block + 208) * (float)(int8_t)block[192 + 2 * g + i / 16];
      store(out + i, real((low | high << 4) - 32) * scale);
    }
  }
}

// `count` values from `element` on, as float32: where they lie if they are stored so, or else in `buffer`.
static const float *run_of(const Source *source, idx element, idx count, float *buffer) {
  const float *values = buffer;
#define WIDEN_GROUPS(format)                                                                                           \
  case format:                                                                                                         \
    for (idx i = 0; i < count; i += GROUP) {                                                                           \
      widen_group(format, block_of(&(Source){source->bytes, format, {0}}, element + i),                                \
                  (int)((element + i) >> 5 & 7), buffer + i);                                                          \
    }                                                                                                                  \
    break;
  switch (source->format) {
    case F32: values = (const float *)source->bytes + element; break;
    case F16: widen_halves(block_of(source, element), count, buffer, false); break;
    case BF16: widen_halves(block_of(source, element), count, buffer, true); break;
    WIDEN_GROUPS(Q8_0) WIDEN_GROUPS(Q4_0) WIDEN_GROUPS(Q4_1) WIDEN_GROUPS(Q4_K) WIDEN_GROUPS(Q5_K) WIDEN_GROUPS(Q6_K)
  }
  if (source->noise.scale == 0) return values;
  add_noise(source->noise, element, count, values, buffer);
  return buffer;
}

INLINE void widen_into(const Source *source, idx element, idx count, float *out) {
  const float *values = run_of(source, element, count, out);
  if (values != out) copy(out, values, count);
}

// Elements [from, to) of a tensor, as float32.
KERNEL(widen) {
  Source source = read_source(&next);
  widen_into(&source, from, to - from, (float *)ARRAY + from);
}

// Row i of the result is row rows[i] of the source or, with no `rows`, row `first` + i.
KERNEL(widenRows) {
  Source source = read_source(&next);
  const int32_t *rows = ARRAY;
  idx first = WHOLE;
  idx width = WHOLE;
  float *out = ARRAY;
  for (idx i = from; i < to; i++) widen_into(&source, (rows ? rows[i] : first + i) * width, width, out + i * width);
}
