/* Products of a sparse matrix with a block of vectors of the type `real`.
 *
 * A block holds one node in each row, and has at least LANES columns.
 */
#include <stddef.h>

#include "lanes.h"

enum {
  WIDEST = LANES < 4 ? 16 : 32, /* columns whose sums fit in the registers */
  AHEAD = 12,                   /* rows between the request for a row of a block and its use */
};

/* sparse.py mirrors this struct. */
typedef struct {
  int rows, count, backward;
  const int *start, *column;
  const double *value, *scale;
  const real *x, *offset;
  real *out;
} Product;

/* Of the rows of x that row i needs, the furthest in the direction of travel is the new one. */
INLINE void prefetch_row(Product p, size_t i, int vectors, const int *at) {
  int entries = p.start[i + 1] - p.start[i];
  size_t furthest = entries ? p.column[p.backward ? p.start[i] : p.start[i + 1] - 1] : 0;
  for (int v = 0; v < vectors; v++) {
    __builtin_prefetch(p.x + furthest * p.count + at[v]);
    __builtin_prefetch(p.out + i * p.count + at[v]);
    if (p.offset) __builtin_prefetch(p.offset + i * p.count + at[v]);
  }
}

INLINE void multiply_columns(Product p, int vectors, int first, int end) {
  size_t stride = p.count;
  int at[WIDEST / LANES]; /* the last vector overlaps the one before it, in place of a remainder */
  for (int v = 0; v < vectors; v++) at[v] = v == vectors - 1 ? end - LANES : first + v * LANES;
  for (int step = 0; step < p.rows; step++) {
    size_t i = p.backward ? p.rows - 1 - step : step;
    if (step + AHEAD < p.rows) prefetch_row(p, p.backward ? i - AHEAD : i + AHEAD, vectors, at);
    Lanes sums[WIDEST / LANES];
    for (int v = 0; v < vectors; v++)
      sums[v] = p.offset ? AT(p.offset + i * stride + at[v]) : (Lanes){0};
    for (int e = p.start[i]; e < p.start[i + 1]; e++)
      for (int v = 0; v < vectors; v++)
        sums[v] += (real)p.value[e] * AT(p.x + p.column[e] * stride + at[v]);
    real scale = p.scale ? p.scale[i] : 1;
    for (int v = 0; v < vectors; v++) AT(p.out + i * stride + at[v]) = scale * sums[v];
  }
}

/* Row i of `out` = scale[i] (row i of `offset` + sum_j A(i, j) x row j of `x`), row after row.
 * `scale` and `offset` may be NULL. If `out` is `x`, this is a Gauss-Seidel sweep. */
void NAMED(multiply_rows)(const Product *p) {
  unsigned mode = flush_underflow();
  int pieces = (p->count + WIDEST - 1) / WIDEST;
  for (int piece = 0; piece < pieces; piece++) {
    int first = piece * p->count / pieces, end = (piece + 1) * p->count / pieces;
#define CASE(count) \
  case count: if (count <= WIDEST / LANES) multiply_columns(*p, count, first, end); break
    switch ((end - first + LANES - 1) / LANES) {
      CASE(1); CASE(2); CASE(3); CASE(4); CASE(5); CASE(6); CASE(7); CASE(8);
    }
#undef CASE
  }
  restore_underflow(mode);
}
