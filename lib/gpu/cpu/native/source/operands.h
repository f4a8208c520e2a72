// C = scale·A·B (+ C) (+ bias), with A [m, k] and B [k, n] at any strides, so that no transpose is ever made.
#pragma once
#include "formats.h"

// Steps are in elements, and one of each operand's two is 1.
typedef struct {
  idx m, n, k;
  const float *a;
  idx a_row, a_depth;
  // B's first entry is element `b_start` of its source.
  Source b;
  idx b_start, b_depth, b_column;
  float *c;
  idx c_row;
  float scale;
  // Add to what C holds. Otherwise each row starts from `bias`, or from 0 if that is null.
  bool keep;
  const float *bias;
} Product;

// A batch of products, each cut into blocks of `rows` × `columns`. An item of the job is one block.
typedef struct {
  Product whole;
  idx rows, columns, a_batch, b_batch, c_batch;
} Blocks;

INLINE Blocks read_blocks(const double **parameters) {
  const double *next = *parameters;
  Blocks job;
  Product *p = &job.whole;
  p->m = WHOLE, p->n = WHOLE, p->k = WHOLE, job.rows = WHOLE, job.columns = WHOLE;
  p->a = ARRAY, job.a_batch = WHOLE, p->a_row = WHOLE, p->a_depth = WHOLE;
  p->b = read_source(&next), p->b_start = 0, job.b_batch = WHOLE, p->b_depth = WHOLE, p->b_column = WHOLE;
  p->c = ARRAY, job.c_batch = WHOLE, p->c_row = WHOLE, p->scale = REAL, p->keep = FLAG, p->bias = ARRAY;
  *parameters = next;
  return job;
}

// One block as a product of its own.
INLINE Product block_at(const Blocks *job, idx item) {
  Product p = job->whole;
  idx across = parts(p.n, job->columns), blocks = parts(p.m, job->rows) * across, batch = item / blocks;
  idx i = item % blocks / across * job->rows, j = item % across * job->columns;
  p.a += batch * job->a_batch + i * p.a_row;
  p.b_start = batch * job->b_batch + j * p.b_column;
  p.c += batch * job->c_batch + i * p.c_row + j;
  if (p.bias) p.bias += batch * p.n + j;
  p.m = least(job->rows, p.m - i);
  p.n = least(job->columns, p.n - j);
  return p;
}

// Puts `count` sums at row i and column j of C. With `adds` they join what is there.
INLINE void finish(const Product *p, idx i, idx j, idx count, vec sums, bool adds) {
  float *out = p->c + i * p->c_row + j;
  vec start = adds ? load_some(out, count) : p->bias ? load_some(p->bias + j, count) : (vec)0;
  store_some(out, count, madd(sums, p->scale, start));
}

// Brings runs of memory into the cache a few lines at a time, while something else is multiplied. Asking for many at
// once would stall the processor.
typedef struct {
  uintptr_t at, end;
  idx length, stride, runs, at_once;
} Fetch;

// `runs` runs of `length` bytes, `stride` bytes apart, to be fetched in `turns`.
INLINE Fetch fetch_of(const void *start, idx length, idx stride, idx runs, idx turns) {
  if (runs <= 0 || length <= 0) return (Fetch){0};
  return (Fetch){(uintptr_t)start, (uintptr_t)start + (uintptr_t)length, length, stride, runs,
                 parts(runs * parts(length, 64), turns)};
}

INLINE void fetch_some(Fetch *fetch) {
  for (idx line = 0; line < fetch->at_once; line++) {
    __builtin_prefetch((const void *)fetch->at, 0, 2);
    if ((fetch->at += 64) < fetch->end) continue;
    if (--fetch->runs == 0) fetch->at_once = 0;
    fetch->end += (uintptr_t)fetch->stride;
    fetch->at = fetch->end - (uintptr_t)fetch->length;
  }
}

// The block of B after the one at depth `d` and column `j`.
INLINE Fetch next_block(const Product *p, idx d, idx j, idx depth, idx columns, idx turns) {
  if ((d += depth) >= p->k) d = 0, j += columns;
  depth = least(depth, p->k - d), columns = least(columns, p->n - j);
  if (columns <= 0) return (Fetch){0};
  bool by_rows = p->b_column == 1;
  idx element = p->b_start + d * p->b_depth + j * p->b_column;
  const uint8_t *start = block_of(&p->b, element);
  idx length = block_of(&p->b, element + (by_rows ? columns : depth) + (p->b.format >= Q4_K ? 255 : 0)) - start;
  return fetch_of(start, length, block_of(&p->b, element + p->b_depth * p->b_column) - start, by_rows ? depth : columns,
                  turns);
}

// Up to `rows` rows of A from row i, over `depth` from d.
INLINE Fetch rows_ahead(const Product *p, idx i, idx d, idx rows, idx depth, idx turns) {
  const float *start = p->a + i * p->a_row + d * p->a_depth;
  rows = least(rows, p->m - i);
  return p->a_depth == 1 ? fetch_of(start, 4 * depth, 4 * p->a_row, rows, turns)
                         : fetch_of(start, 4 * rows, 4 * p->a_depth, depth, turns);
}
