// Matrix products in float32. A block of B is widened, perturbed and packed into panels that stay in the second-level
// cache, and strips of A are run along them.
#pragma once
#include "operands.h"

// A tile's sums fill the registers that the panel and one value of A leave free.
#if LANES == 16
enum { TILE_ROWS = 8, TILE_VECTORS = 3, BLOCK_COLUMNS = 384 };
#elif LANES == 8
enum { TILE_ROWS = 6, TILE_VECTORS = 2, BLOCK_COLUMNS = 128 };
#else
enum { TILE_ROWS = 6, TILE_VECTORS = 4, BLOCK_COLUMNS = 256 };
#endif
enum { DEPTH = 384, PANEL = TILE_VECTORS * LANES, STRIP_WIDTH = 8 };

// The floats of scratch memory that a product uses: widened runs, a strip of A, and the block.
enum { RUNS = LANES * DEPTH, STRIP = STRIP_WIDTH * DEPTH + LANES, PRODUCT_SCRATCH = RUNS + STRIP + DEPTH * BLOCK_COLUMNS };

// The floats in a row of the panel that holds column j. The last panel may be narrower.
INLINE idx panel_width(idx j, idx columns) { return least(PANEL, parts(columns - j / PANEL * PANEL, LANES) * LANES); }

// Copies [depth, columns] of B, from its element `start`, into panels of [depth, width].
static void pack_block(const Product *p, idx start, idx depth, idx columns, float *runs, float *block) {
  if (p->b_column == 1) {
    for (idx d = 0; d < depth; d++) {
      const float *row = run_of(&p->b, start + d * p->b_depth, columns, runs);
      idx j = 0;
      for (; j + PANEL <= columns; j += PANEL) {
        UNROLLED for (int v = 0; v < PANEL; v += LANES) store(block + j * depth + d * PANEL + v, load(row + j + v));
      }
      float *last = block + j * depth + d * panel_width(j, columns);
      for (; j < columns; j += LANES, last += LANES) store(last, load_some(row + j, columns - j));
    }
    return;
  }
  for (idx j = 0; j < columns; j += LANES) {
    const float *lines[LANES];
    for (idx l = 0; l < LANES; l++) { // a short group repeats its last column, whose results are dropped
      lines[l] = j + l < columns ? run_of(&p->b, start + (j + l) * p->b_column, depth, runs + l * DEPTH) : lines[l - 1];
    }
    idx width = panel_width(j, columns);
    float *panel = block + j / PANEL * PANEL * depth + j % PANEL;
    for (idx d = 0; d < depth; d += LANES) {
      vec square[LANES];
      UNROLLED for (int l = 0; l < LANES; l++) square[l] = load_some(lines[l] + d, depth - d);
      transpose(square);
      UNROLLED for (int l = 0; l < LANES; l++) {
        if (d + l < depth) store(panel + (d + l) * width, square[l]);
      }
    }
  }
}

// Some rows of A over one block's depth.
typedef struct {
  const float *a;
  idx row, step, rows, depth;
} Strip;

INLINE void tile(const Product *p, const Strip *strip, const float *panel, idx i, idx j, bool adds, const int vectors) {
  const float *a[TILE_ROWS];
  vec sums[TILE_ROWS][TILE_VECTORS] = {0};
  UNROLLED for (int r = 0; r < TILE_ROWS; r++) {
    a[r] = strip->a + least(r, strip->rows - 1) * strip->row;
    for (int v = 0; v < vectors * LANES; v += 16) __builtin_prefetch(p->c + (i + r) * p->c_row + j + v, 1, 2);
  }
  const idx step = strip->step, end = strip->depth * step;
  _Pragma("clang loop unroll_count(2)") for (idx d = 0; d != end; d += step, panel += vectors * LANES) {
    vec b[TILE_VECTORS];
    UNROLLED for (int v = 0; v < vectors; v++) b[v] = load(panel + v * LANES);
    UNROLLED for (int v = 0; v < vectors * LANES; v += 16) __builtin_prefetch(panel + v + 8 * PANEL, 0, 3);
    UNROLLED for (int r = 0; r < TILE_ROWS; r++) {
      UNROLLED for (int v = 0; v < vectors; v++) sums[r][v] = madd(a[r][d], b[v], sums[r][v]);
    }
  }
  const Product own = *p; // or each store would make the compiler read it again
  UNROLLED for (int r = 0; r < TILE_ROWS; r++) {
    if (r >= strip->rows) break;
    UNROLLED for (int v = 0; v < vectors; v++) {
      finish(&own, i + r, j + v * LANES, v + 1 < vectors ? LANES : own.n - j - v * LANES, sums[r][v], adds);
    }
  }
}

static __attribute__((noinline)) void any_tile(const Product *p, const Strip *strip, const float *panel, idx i, idx j,
                                               bool adds, idx columns) {
  if (columns > PANEL - LANES) tile(p, strip, panel, i, j, adds, TILE_VECTORS);
  else if (TILE_VECTORS > 3 && columns > 2 * LANES) tile(p, strip, panel, i, j, adds, TILE_VECTORS - 1);
  else if (TILE_VECTORS > 2 && columns > LANES) tile(p, strip, panel, i, j, adds, 2);
  else tile(p, strip, panel, i, j, adds, 1);
}

static void tiled_product(const Product *p, float *scratch) {
  float *packed = scratch + RUNS, *block = packed + STRIP;
  // Equal depths, so that no last one is too shallow to repay its pass over C.
  idx most_depth = parts(parts(p->k, parts(p->k, DEPTH)), GROUP) * GROUP;
  for (idx left = 0; left < p->n; left += BLOCK_COLUMNS) {
    idx columns = least(BLOCK_COLUMNS, p->n - left), panels = parts(columns, PANEL);
    for (idx d = 0; d < p->k; d += most_depth) {
      idx depth = least(most_depth, p->k - d);
      pack_block(p, p->b_start + d * p->b_depth + left * p->b_column, depth, columns, scratch, block);
      Fetch later = next_block(p, d, left, most_depth, BLOCK_COLUMNS, parts(p->m, TILE_ROWS) * panels);
      for (idx i = 0; i < p->m; i += TILE_ROWS) {
        const float *a = p->a + i * p->a_row + d * p->a_depth;
        Strip strip = {a, p->a_row, 1, least(TILE_ROWS, p->m - i), depth};
        if (p->a_depth != 1) { // its far-apart columns would evict one another
          for (idx s = 0; s < depth; s++) copy(packed + s * STRIP_WIDTH, a + s * p->a_depth, strip.rows);
          strip = (Strip){packed, 1, STRIP_WIDTH, strip.rows, depth};
        }
        Fetch soon = panels > 1 && depth > 128 ? rows_ahead(p, i + TILE_ROWS, d, TILE_ROWS, depth, panels) : (Fetch){0};
        for (idx j = 0; j < columns; j += PANEL) {
          fetch_some(&soon), fetch_some(&later);
          any_tile(p, &strip, block + j * depth, i, left + j, p->keep || d > 0, columns - j);
        }
      }
    }
  }
}

// With a vector on either side, packing would cost more than the arithmetic.
static void product(const Product *p, float *scratch) {
  bool by_dots = least(p->m, p->n) <= 2 && p->a_depth == 1 && p->b_depth == 1 && p->k >= 16;
  bool by_columns = p->n == 1 && p->a_row == 1 && p->c_row == 1 && p->b.format == F32;
  bool by_rows = p->k == 0 || (p->m == 1 && p->b_column == 1);
  if (!by_dots && !by_columns && !by_rows) {
    tiled_product(p, scratch);
    return;
  }
  for (idx i = 0; i < p->m && !p->keep; i++) copy(p->c + i * p->c_row, p->bias, p->n);
  for (idx j = 0; by_dots && j < p->n; j++) {
    for (idx d = 0; d < p->k; d += RUNS) {
      idx depth = least(RUNS, p->k - d);
      const float *b = run_of(&p->b, p->b_start + j * p->b_column + d, depth, scratch);
      for (idx i = 0; i < p->m; i++) p->c[i * p->c_row + j] += p->scale * dot(p->a + i * p->a_row + d, b, depth);
    }
  }
  for (idx d = 0; !by_dots && d < p->k; d++) {
    for (idx j = 0; j < p->n; j += RUNS) {
      idx columns = least(RUNS, p->n - j);
      const float *a = p->a + d * p->a_depth, *b = run_of(&p->b, p->b_start + d * p->b_depth + j, columns, scratch);
      if (by_columns) accumulate(p->c, a, p->scale * *b, p->m);
      else accumulate(p->c + j, b, p->scale * *a, columns);
    }
  }
}

KERNEL(products) {
  Blocks job = read_blocks(&next);
  for (idx item = from; item < to; item++) {
    Product block = block_at(&job, item);
    product(&block, scratch);
  }
}
