// Matrix products on the bfloat16 units of AVX-512 and AMX, summed in float32.
//
// An operand is rounded to one bfloat16 term, or split into up to three whose sum is its float32 value. Terms i and j
// are multiplied where i + j < 3; the others are below float32's rounding.
//
// Both operands are packed in tiles of 16 lines of 32 values: 16 rows of A over 32 of the depth, or 16 pairs of the
// depth for 16 columns of B. A band of two tiles is laid out as [step of the depth][term][tile].
#pragma once
#include "operands.h"

#define BFLOAT __attribute__((target("avx512bf16")))
#define AMX __attribute__((target("avx512bf16,amx-tile,amx-bf16")))

enum { TILE = 16, BAND = 2 * TILE, STEP = 32, MOST_TERMS = 3 };

// The depth of a block of B when nothing is split and when A is, and the lines that a block may have.
enum { ROUNDED_DEPTH = 1024, SPLIT_DEPTH = 384, BLOCK_LINES = 14336, MOST_COLUMNS = 512 };

// Writes each term of 32 values as one line, `stride` lines apart.
BFLOAT INLINE void split(vec low, vec high, idx terms, vec *line, idx stride) {
  for (idx term = 0;; term++) {
    __m512i rounded = (__m512i)_mm512_cvtne2ps_pbh(high, low);
    line[term * stride] = (vec)(__m512)rounded;
    if (term + 1 == terms) return;
    low -= (vec)(__m512)_mm512_slli_epi32(_mm512_cvtepu16_epi32(_mm512_castsi512_si256(rounded)), 16);
    high -= (vec)(__m512)_mm512_slli_epi32(_mm512_cvtepu16_epi32(_mm512_extracti64x4_epi64(rounded, 1)), 16);
  }
}

INLINE vec load_any(const float *from, idx count) { return count > 0 ? load_some(from, count) : (vec)0; }

// Packs a band of A, of which `m` rows and a depth of `k` exist. The rest is zeros.
static BFLOAT void pack_band(const float *a, idx m, idx k, idx row, idx depth, idx terms, vec *band) {
  for (idx i = 0; depth == 1 && i < BAND; i++) {
    for (idx d = 0, left = i < m ? k : 0; d < k; d += STEP, left -= STEP) {
      split(load_any(a + i * row + d, left), load_any(a + i * row + d + TILE, left - TILE), terms, band + d * terms + i, BAND);
    }
  }
  for (idx d = 0; depth != 1 && d < k; d += STEP) {
    for (idx i = 0; i < BAND; i += TILE) {
      vec low[TILE], high[TILE];
      UNROLLED for (int l = 0; l < TILE; l++) {
        low[l] = load_any(a + (d + l) * depth + i, d + l < k ? m - i : 0);
        high[l] = load_any(a + (d + TILE + l) * depth + i, d + TILE + l < k ? m - i : 0);
      }
      transpose(low), transpose(high);
      UNROLLED for (int l = 0; l < TILE; l++) split(low[l], high[l], terms, band + d * terms + i + l, BAND);
    }
  }
}

// A run of B as lines of 32 bfloat16 values, [line][term], with zeros after its `count` values.
static BFLOAT void lines_of(const Source *b, idx element, idx count, idx terms, float *buffer, vec *lines) {
  if (b->format == BF16 && b->noise.scale == 0) {
    for (idx i = 0; i < count; i += STEP) {
      __mmask32 mask = (__mmask32)((1ull << least(STEP, count - i)) - 1);
      *lines++ = (vec)(__m512)_mm512_maskz_loadu_epi16(mask, b->bytes + 2 * (element + i));
    }
    return;
  }
  const float *values = run_of(b, element, count, buffer);
  for (idx i = 0; i < count; i += STEP, lines += terms) {
    split(load_some(values + i, count - i), load_any(values + i + TILE, count - i - TILE), terms, lines, 1);
  }
}

// While B is packed, scratch memory holds a widened run and 16 runs as lines; then the sums and a band of A take their
// places. The block comes after them.
enum { RUN_LINES = 49, BEFORE_BLOCK = ROUNDED_DEPTH + MOST_TERMS * SPLIT_DEPTH * LANES };
static_assert(ROUNDED_DEPTH >= BAND * BAND && MOST_TERMS * SPLIT_DEPTH >= ROUNDED_DEPTH);

static BFLOAT void pack_bfloat_block(const Product *p, idx start, idx depth, idx columns, idx terms, float *scratch) {
  vec *runs = (vec *)(scratch + ROUNDED_DEPTH), *block = (vec *)(scratch + BEFORE_BLOCK);
  idx steps = parts(depth, STEP), band_lines = steps * terms * BAND;
  if (p->b_column != 1) { // a pair of bfloat16 values moves as one float does
    for (idx j = 0; j < columns; j += TILE) {
      for (idx l = 0; l < TILE && j + l < columns; l++) {
        lines_of(&p->b, start + (j + l) * p->b_column, depth, terms, scratch, runs + l * RUN_LINES);
      }
      vec *tiles = block + j / BAND * band_lines + j % BAND;
      for (idx line = 0; line < steps * terms; line++) {
        vec square[TILE];
        UNROLLED for (int l = 0; l < TILE; l++) square[l] = runs[l * RUN_LINES + line];
        transpose(square);
        UNROLLED for (int l = 0; l < TILE; l++) tiles[line * BAND + l] = square[l];
      }
    }
    return;
  }
  const __m512i zip = (__m512i)(LANE_NUMBERS * 0x10001 + (STEP << 16)), later = _mm512_set1_epi16(TILE);
  idx bands = parts(columns, BAND);
  for (idx d = 0; d < steps * STEP; d += 2) {
    for (idx r = 0; r < 2; r++) {
      if (d + r < depth) lines_of(&p->b, start + (d + r) * p->b_depth, columns, terms, scratch, runs + r * RUN_LINES);
      else for (idx line = 0; line < bands * terms; line++) runs[r * RUN_LINES + line] = 0;
    }
    for (idx band = 0, line = 0; band < bands; band++) {
      for (idx term = 0; term < terms; term++, line++) {
        __m512i even = (__m512i)runs[line], odd = (__m512i)runs[RUN_LINES + line];
        vec *out = block + band * band_lines + (d / STEP * terms + term) * BAND + d % STEP / 2;
        out[0] = (vec)(__m512)_mm512_permutex2var_epi16(even, zip, odd);
        out[TILE] = (vec)(__m512)_mm512_permutex2var_epi16(even, _mm512_add_epi16(zip, later), odd);
      }
    }
  }
}

// What is fetched while a band is multiplied: its part of C, the next band of A, and the next block of B.
typedef struct {
  Fetch c, a, b;
} Fetches;

INLINE void fetch_all(Fetches *all) { fetch_some(&all->c), fetch_some(&all->a), fetch_some(&all->b); }

// The 32 × 32 sums of a band of A and a band of B. It fetches once in each step.
typedef void BandProduct(const vec *a, const vec *b, idx steps, idx a_terms, idx b_terms, Fetches *, vec sums[BAND][2]);

// AVX-512 is no faster than float32 on split values, and so takes only rounded ones.
static BFLOAT void vector_band(const vec *a, const vec *b, idx steps, idx, idx, Fetches *fetches, vec sums[BAND][2]) {
  enum { ROWS = 8 };
  for (idx i = 0; i < BAND; i += ROWS) {
    __m512 own[ROWS][2] = {0};
    for (idx s = 0; s < steps; s++) {
      if ((i / ROWS * steps + s) % (BAND / ROWS) == 0) fetch_all(fetches);
      _Pragma("clang loop unroll_count(2)") for (idx pair = 0; pair < TILE; pair++) {
        __m512bh left = (__m512bh)b[s * BAND + pair], right = (__m512bh)b[s * BAND + TILE + pair];
        UNROLLED for (int r = 0; r < ROWS; r++) {
          __m512bh x = (__m512bh)_mm512_set1_ps(((const float *)(a + s * BAND + i + r))[pair]);
          own[r][0] = _mm512_dpbf16_ps(own[r][0], left, x);
          own[r][1] = _mm512_dpbf16_ps(own[r][1], right, x);
        }
      }
    }
    UNROLLED for (int r = 0; r < ROWS; r++) sums[i + r][0] = own[r][0], sums[i + r][1] = own[r][1];
  }
}

// Tile registers 0 to 3 hold the sums, 4 and 5 a term of A, and 6 and 7 a term of B. This loads the terms that
// are not null, and adds their product.
AMX INLINE void add_terms(const vec *a, const vec *b) {
  if (b) _tile_stream_loadd(6, b, sizeof(vec));
  if (a) _tile_loadd(4, a, sizeof(vec));
  _tile_dpbf16ps(0, 4, 6);
  if (b) _tile_stream_loadd(7, b + TILE, sizeof(vec));
  _tile_dpbf16ps(1, 4, 7);
  if (a) _tile_loadd(5, a + TILE, sizeof(vec));
  _tile_dpbf16ps(2, 5, 6);
  _tile_dpbf16ps(3, 5, 7);
}

static AMX void amx_band(const vec *a, const vec *b, idx steps, idx a_terms, idx b_terms, Fetches *fetches,
                         vec sums[BAND][2]) {
  _tile_zero(0), _tile_zero(1), _tile_zero(2), _tile_zero(3);
  for (idx s = 0; s < steps; s++, a += a_terms * BAND, b += b_terms * BAND) {
    add_terms(a, b); // in this order, each later pair of terms changes one side only
    fetch_all(fetches);
    if (a_terms > 1) add_terms(a + 2 * BAND, NULL), add_terms(a + BAND, NULL);
    if (b_terms > 1) add_terms(NULL, b + BAND), add_terms(a, NULL);
    if (b_terms > 2) add_terms(NULL, b + 2 * BAND);
  }
  _tile_stored(0, &sums[0][0], 2 * sizeof(vec));
  _tile_stored(1, &sums[0][1], 2 * sizeof(vec));
  _tile_stored(2, &sums[TILE][0], 2 * sizeof(vec));
  _tile_stored(3, &sums[TILE][1], 2 * sizeof(vec));
}

static AMX void start_amx(void) {
  static const struct {
    uint8_t palette, reserved[15];
    uint16_t bytes[16];
    uint8_t rows[16];
  } shapes = {1, {0}, {64, 64, 64, 64, 64, 64, 64, 64}, {16, 16, 16, 16, 16, 16, 16, 16}};
  _tile_loadconfig(&shapes);
}

static AMX void stop_amx(void) { _tile_release(); }

static void bfloat_product(const Product *given, idx a_terms, BandProduct *multiply, float *scratch) {
  const Product p = *given;
  bool stored = p.b.noise.scale == 0;
  idx b_terms = a_terms == 1 || (stored && p.b.format == BF16) ? 1 : stored && p.b.format == F16 ? 2 : MOST_TERMS;
  idx most_depth = parts(parts(p.k, parts(p.k, a_terms == 1 ? ROUNDED_DEPTH : SPLIT_DEPTH)), STEP) * STEP;
  idx most_bands = least(MOST_COLUMNS / BAND, BLOCK_LINES / (most_depth * b_terms));
  idx most_columns = parts(parts(p.n, BAND), parts(p.n, most_bands * BAND)) * BAND;
  vec(*sums)[2] = (void *)scratch, *a = (vec *)(scratch + ROUNDED_DEPTH);
  for (idx left = 0; left < p.n; left += most_columns) {
    idx columns = least(most_columns, p.n - left), bands = parts(columns, BAND);
    for (idx d = 0; d < p.k; d += most_depth) {
      idx depth = least(most_depth, p.k - d), steps = parts(depth, STEP);
      pack_bfloat_block(&p, p.b_start + d * p.b_depth + left * p.b_column, depth, columns, b_terms, scratch);
      Fetches fetches;
      fetches.b = next_block(&p, d, left, most_depth, most_columns, parts(p.m, BAND) * bands * steps);
      for (idx i = 0; i < p.m; i += BAND) {
        pack_band(p.a + i * p.a_row + d * p.a_depth, p.m - i, depth, p.a_row, p.a_depth, a_terms, a);
        fetches.a = rows_ahead(&p, i + BAND < p.m ? i + BAND : 0, i + BAND < p.m ? d : d + depth < p.k ? d + depth : 0,
                               BAND, depth, bands * steps);
        const vec *b = (const vec *)(scratch + BEFORE_BLOCK);
        for (idx j = left; j < left + columns; j += BAND, b += steps * b_terms * BAND) {
          fetches.c = fetch_of(p.c + i * p.c_row + j, 4 * BAND, 4 * p.c_row, BAND, parts(steps, 2));
          multiply(a, b, steps, a_terms, b_terms, &fetches, sums);
          for (idx r = 0; r < BAND && i + r < p.m; r++) {
            finish(&p, i + r, j, p.n - j, sums[r][0], p.keep || d > 0);
            if (j + TILE < p.n) finish(&p, i + r, j + TILE, p.n - j - TILE, sums[r][1], p.keep || d > 0);
          }
        }
      }
    }
  }
}

// As `products`, with A in one term or three, on the vector units or on AMX.
KERNEL(bfloatProducts) {
  Blocks job = read_blocks(&next);
  idx terms = WHOLE;
  bool amx = FLAG;
  if (amx) start_amx();
  for (idx item = from; item < to; item++) {
    Product block = block_at(&job, item);
    bfloat_product(&block, terms, amx ? amx_band : vector_band, scratch);
  }
  if (amx) stop_amx();
}
