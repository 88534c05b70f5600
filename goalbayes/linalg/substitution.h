/* Solves with the panels, in place, for a block of the type `real`. See fronts.h.
 *
 * Each front gathers its rows of the block, multiplies them by its panel, and scatters the result.
 * The product is our own: most fronts are so small that a call to BLAS would take longer than the
 * arithmetic, and a large panel is read only once, so BLAS would waste its time in packing it.
 */
#include "fronts.h"
#include "lanes.h"

enum {
  BAND = 6,               /* rows of the result that are summed at once, in registers */
  STRIP = REGISTERS / 8,  /* and the vectors in each of these rows */
  DEPTH = 60,             /* columns of a panel whose rows of the block fit in the first cache */
  LINE = 64,              /* bytes in a cache line */
  PREFETCHED = 512,       /* doubles at the start of a panel that are fetched ahead of its turn */
};

typedef struct {
  int n, count, padded; /* a row of `work` is padded to whole vectors */
  size_t stride;
  const double *panels;
  real *own, *shared, *work, *rounded;
} Block;

/* A small matrix with A(i, j) = at[i * down + j * across]. */
typedef struct {
  const real *at;
  size_t down, across;
  const double *ahead; /* the part of the panel that is needed next */
} Matrix;

INLINE void tile(int rows, int vectors, size_t inner, Matrix a, const real *in, real *out,
                 size_t padded, int add) {
  Lanes sums[BAND][STRIP];
  for (int i = 0; i < rows; i++)
    for (int v = 0; v < vectors; v++) sums[i][v] = (Lanes){0};
  for (size_t j = 0; j < inner; j++) {
    __builtin_prefetch(a.ahead + j * BAND, 0, 2);
    for (int i = 0; i < rows; i++)
      for (int v = 0; v < vectors; v++)
        sums[i][v] += a.at[i * a.down + j * a.across] * AT(in + j * padded + v * LANES);
  }
  for (int i = 0; i < rows; i++)
    for (int v = 0; v < vectors; v++) {
      real *to = out + i * padded + v * LANES;
      AT(to) = add ? AT(to) + sums[i][v] : sums[i][v];
    }
}

INLINE void band(int rows, size_t inner, Matrix a, const real *in, real *out, int padded,
                 int add) {
  for (int c = 0; c < padded; c += STRIP * LANES) {
    int vectors = (padded - c) / LANES;
    if (vectors >= STRIP) tile(rows, STRIP, inner, a, in + c, out + c, padded, add);
    else if (STRIP > 3 && vectors == 3) tile(rows, 3, inner, a, in + c, out + c, padded, add);
    else if (vectors == 2) tile(rows, 2, inner, a, in + c, out + c, padded, add);
    else tile(rows, 1, inner, a, in + c, out + c, padded, add);
  }
}

/* Row i of `out` = sum_j A(i, j) x row j of `in`, plus what `out` held if `add`.
 * It is called for DEPTH terms at a time, as the rounding of one long sum grows with the mesh. */
static void combine(int rows, size_t inner, Matrix a, const real *in, real *out, size_t padded,
                    int add) {
  for (int i = 0; i < rows; i += BAND) {
#define CASE(count) \
  case count: band(count, inner, a, in, out + i * padded, padded, add); break
    switch (rows - i < BAND ? rows - i : BAND) {
      CASE(1); CASE(2); CASE(3); CASE(4); CASE(5); CASE(6);
    }
    a.at += BAND * a.down, a.ahead += BAND * inner;
  }
}

INLINE real *row(const Block *x, int node) {
  return node < x->n ? x->own + node * x->stride : x->shared + (size_t)(node - x->n) * x->count;
}

/* to = from, or to += from. The last vector overlaps the one before it, in place of a remainder. */
INLINE void move(real *to, const real *from, int count, int add) {
  if (count < LANES) {
    for (int c = 0; c < LANES - 1; c++)
      if (c < count) to[c] = add ? to[c] + from[c] : from[c];
    return;
  }
  int end = count - LANES;
  Lanes last = add ? AT(to + end) + AT(from + end) : AT(from + end);
  for (int c = 0; c < end; c += LANES) {
    AT(to + c) = add ? AT(to + c) + AT(from + c) : AT(from + c);
    __asm__(""); /* or the compiler makes the loop a call to memcpy, which takes longer */
  }
  AT(to + end) = last;
}

static void gather(const Block *x, const int *nodes, size_t count) {
  for (size_t i = 0; i < count; i++) move(x->work + i * x->padded, row(x, nodes[i]), x->count, 0);
}

/* The rows of a front lie all over the block, where the hardware cannot foresee them. */
INLINE void prefetch(const Block *x, const Front *front, size_t first_column) {
  const double *panel = x->panels + front->panel + first_column * front->own;
  size_t entries = (front->size - first_column) * front->own;
  for (size_t i = 0; i < entries && i < PREFETCHED; i += LINE / sizeof *panel)
    __builtin_prefetch(panel + i, 0, 2);
  for (int i = 0; i < front->own; i++)
    for (size_t byte = 0; byte < x->count * sizeof(real) + LINE - 1; byte += LINE)
      __builtin_prefetch((char *)row(x, front->nodes[i]) + byte, 0, 2);
}

/* Up to DEPTH columns of a panel, in the precision of the block. */
INLINE const real *as_real(const Block *x, const double *columns, size_t entries) {
  if (sizeof(real) == sizeof(double)) return (const real *)columns;
  for (size_t i = 0; i < entries; i++) x->rounded[i] = columns[i];
  return x->rounded;
}

/* b2 += P' b1. */
static void forward(const Front *front, const Block *x) {
  size_t own = front->own, size = front->size;
  real *update = x->work + own * x->padded;
  gather(x, front->nodes, own);
  for (size_t first = own; first < size; first += DEPTH) {
    size_t depth = size - first < DEPTH ? size - first : DEPTH;
    const double *columns = x->panels + front->panel + first * own;
    Matrix transposed = {as_real(x, columns, depth * own), own, 1, columns + depth * own};
    for (size_t done = 0; done < own; done += DEPTH) {
      size_t inner = own - done < DEPTH ? own - done : DEPTH;
      combine(depth, inner, transposed, x->work + done * x->padded, update, x->padded, done > 0);
      transposed.at += inner, transposed.ahead += depth * inner;
    }
    for (size_t i = 0; i < depth; i++)
      move(row(x, front->nodes[first + i]), update + i * x->padded, x->count, 1);
  }
}

/* x1 = D^-1 b1 + P x2. */
static void backward(const Front *front, const Block *x) {
  size_t own = front->own, size = front->size;
  real *solved = x->work + DEPTH * x->padded;
  for (size_t first = 0; first < size; first += DEPTH) {
    size_t depth = size - first < DEPTH ? size - first : DEPTH;
    const double *columns = x->panels + front->panel + first * own;
    gather(x, front->nodes + first, depth);
    Matrix part = {as_real(x, columns, depth * own), 1, own, columns + depth * own};
    combine(own, depth, part, x->work, solved, x->padded, first > 0);
  }
  for (size_t i = 0; i < own; i++)
    move(row(x, front->nodes[i]), solved + i * x->padded, x->count, 0);
}

/* One half of a solve, over the fronts that are `flagged`. */
int NAMED(substitute)(Plan *plan, int back, const char *flagged, const double *panels, real *own,
                      int64_t stride, int count, real *shared) {
  int padded = (count + LANES - 1) / LANES * LANES, last = plan->front_count - 1;
  size_t rows = (size_t)plan->widest + DEPTH;
  char *memory = calloc(rows * (padded + DEPTH) * sizeof(real) + LINE, 1);
  if (!memory) return OUT_OF_MEMORY;
  real *work = (real *)(memory + -(uintptr_t)memory % LINE);
  Block x = {plan->n, count, padded, stride, panels, own, shared, work, work + rows * padded};
  unsigned mode = flush_underflow();
  int step = back ? -1 : 1;
  for (int f = back ? last : 0; 0 <= f && f <= last; f += step) {
    int soon = f + 2 * step;
    if (0 <= soon && soon <= last && flagged[soon])
      prefetch(&x, plan->fronts[soon], back ? 0 : plan->fronts[soon]->own);
    if (flagged[f] && plan->fronts[f]->own) (back ? backward : forward)(plan->fronts[f], &x);
  }
  restore_underflow(mode);
  free(memory);
  return 0;
}
