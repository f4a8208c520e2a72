// The generator of lib/gpu/noise.ts: entry i of a stream is a function of its key and i alone.
#pragma once
#include "functions.h"
#include "job.h"

typedef struct {
  uint32_t key0, key1;
  bool signs_only;
  float scale;
} Noise;

INLINE Noise read_noise(const double **parameters) {
  const double *p = *parameters;
  *parameters += 4;
  return (Noise){(uint32_t)(idx)p[0], (uint32_t)(idx)p[1], p[2] != 0, (float)p[3]};
}

// erf⁻¹(x)/x in w = −ln(1 − x²), highest power first: Giles, "Approximating the erfinv function".
static const float CENTRE[9] = {2.81022636e-8f,  3.43273939e-7f,  -3.5233877e-6f, -4.39150654e-6f, 2.1858087e-4f,
                                -1.25372503e-3f, -4.17768164e-3f, 0.246640727f,   1.50140941f};
static const float TAILS[9] = {-2.00214257e-4f, 1.00950558e-4f, 1.34934322e-3f, -3.67342844e-3f, 5.73950773e-3f,
                               -7.6224613e-3f,  9.43887047e-3f, 1.00167406f,    2.83297682f};

INLINE uvec mix(uvec h) {
  h = (h ^ h >> 16) * 0x7feb352d;
  h = (h ^ h >> 15) * 0x846ca68b;
  return h ^ h >> 16;
}

INLINE vec polynomial(const float terms[9], vec x) {
  vec p = terms[0];
  UNROLLED for (int i = 1; i < 9; i++) p = madd(p, x, terms[i]);
  return p;
}

// The chance of a value larger in size.
INLINE vec tail_share(uvec bits) {
  return madd(__builtin_convertvector(__builtin_bit_cast(ivec, bits & 0x7fffff), vec), 0x1p-23f, 0x1p-24f);
}

// out = base + scale·z, for `count` entries of the stream from `first`. `base` may be null.
static void add_noise(Noise noise, idx first, idx count, const float *base, float *out) {
  enum { RUN = 16 };
  // Three short loops, and not one long one, let the processor overlap their iterations.
  for (idx start = 0; start < count; start += RUN * LANES) {
    idx vectors = least(RUN, parts(count - start, LANES));
    uvec bits[RUN], counter = __builtin_bit_cast(uvec, LANE_NUMBERS) + ((uint32_t)(first + start) + noise.key0);
    vec w[RUN];
    for (idx v = 0; v < vectors; v++, counter += LANES) bits[v] = mix(mix(counter) ^ noise.key1);
    for (idx v = 0; v < vectors && !noise.signs_only; v++) {
      vec tail = tail_share(bits[v]);
      w[v] = -logarithm(tail * (2 - tail));
    }
    for (idx v = 0, i = start; v < vectors; v++, i += LANES) {
      vec size = 1;
      if (!noise.signs_only) {
        vec p = polynomial(CENTRE, w[v] - 2.5f);
        if (any_lane(w[v] >= 5)) p = choose(w[v] >= 5, polynomial(TAILS, root(w[v]) - 3), p);
        size = p * ((1 - tail_share(bits[v])) * 1.41421356237f);
      }
      vec z = from_bits(bits_of(size) ^ (bits[v] & 0x80000000));
      store_some(out + i, count - i, madd(z, noise.scale, base ? load_some(base + i, count - i) : (vec)0));
    }
  }
}

// With `rows`, row r draws the noise of row rows[r].
KERNEL(addNoise) {
  const float *base = ARRAY;
  const int32_t *rows = ARRAY;
  idx width = WHOLE;
  Noise noise = read_noise(&next);
  float *out = ARRAY;
  for (idx start = from, end; start < to; start = end) {
    end = rows ? least(to, (start / width + 1) * width) : to;
    idx first = rows ? rows[start / width] * width + start % width : start;
    add_noise(noise, first, end - start, base ? base + start : NULL, out + start);
  }
}
