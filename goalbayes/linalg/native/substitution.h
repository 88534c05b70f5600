/* Solves with the panels, in place, for a block of the type `real`. See fronts.h.
 *
 * The block has at least LANES columns. Each front multiplies some of its rows by its panel.
 * The product is our own: most fronts are so small that a call to BLAS would take longer than the
 * arithmetic, and a large panel is read only once, so BLAS would waste its time in packing it.
 */
#include "fronts.h"
#include "lanes.h"

enum {
  BAND = 6,              /* rows of the result that are summed at once, in registers */
  STRIP = REGISTERS / 8, /* and the vectors in each of these rows */
  DEPTH = 60,            /* columns of a panel whose rows of the block fit in the first cache */
};

/* What is fetched into the cache ahead of its use. */
enum {
  LINE = 64,                       /* bytes in a cache line */
  IN_LINE = LINE / sizeof(double), /* entries of a panel in one */
  FRONT_LINES = 4, LATER = 5,      /* the lines of a small front's struct, so many fronts ahead */
  PREFETCHED = 192, SOON = 2,      /* the first entries of a panel, so many fronts ahead */
  STREAMED = 768,                  /* the other entries: so many ahead of those in use */
};

typedef struct {
  int n, count;
  size_t stride;
  const double *panels;
  real *own, *shared; /* the rows of this rank's nodes, and those of the shared ones */
  real *copies, *rounded;
} Block;

/* A small matrix with A(i, j) = at[i * down + j * across]. */
typedef struct {
  const real *at;
  size_t down, across;
  const double *ahead; /* the part of the panel that is needed next */
} Matrix;

/* The columns from `first` on, in `vectors` vectors. The last of them ends at `end`, so it may
 * overlap the one before it, in place of a remainder. */
INLINE void tile(int rows, int vectors, int first, int end, int inner, Matrix a, real **in,
                 real **out, int add) {
  int at[STRIP];
  for (int v = 0; v < vectors; v++) at[v] = v == vectors - 1 ? end - LANES : first + v * LANES;
  Lanes sums[BAND][STRIP];
  for (int i = 0; i < rows; i++)
    for (int v = 0; v < vectors; v++) sums[i][v] = (Lanes){0};
  for (size_t j = 0; j < (size_t)inner; j++) {
    __builtin_prefetch(a.ahead + j * IN_LINE, 0, 2);
    for (int i = 0; i < rows; i++)
      for (int v = 0; v < vectors; v++)
        sums[i][v] += a.at[i * a.down + j * a.across] * AT(in[j] + at[v]);
  }
  for (int i = 0; i < rows; i++) {
    real *to = out[i];
    for (int v = 0; add && v < vectors; v++) sums[i][v] += AT(to + at[v]);
    for (int v = 0; v < vectors; v++) AT(to + at[v]) = sums[i][v];
  }
}

INLINE void strip(int vectors, int first, int end, int rows, int inner, Matrix a, real **in,
                  real **out, int add) {
  for (int i = 0; i < rows; i += BAND) {
#define CASE(count) \
  case count: tile(count, vectors, first, end, inner, a, in, out + i, add); break
    switch (rows - i < BAND ? rows - i : BAND) {
      CASE(1); CASE(2); CASE(3); CASE(4); CASE(5); CASE(6);
    }
#undef CASE
    a.at += BAND * a.down, a.ahead += IN_LINE * inner;
  }
}

/* Row out[i] = sum_j A(i, j) x row in[j], plus what it held if `add`, for rows of `count` columns.
 * It is called for DEPTH terms at a time, as the rounding of one long sum grows with the mesh. */
INLINE void combine(int count, int rows, int inner, Matrix a, real **in, real **out, int add) {
  int pieces = (count + STRIP * LANES - 1) / (STRIP * LANES);
  for (int piece = 0; piece < pieces; piece++) {
    int first = piece * count / pieces, end = (piece + 1) * count / pieces;
#define CASE(count) \
  case count: if (count <= STRIP) strip(count, first, end, rows, inner, a, in, out, add); break
    switch ((end - first + LANES - 1) / LANES) { CASE(1); CASE(2); CASE(3); CASE(4); }
#undef CASE
  }
}

INLINE real *row(const Block *x, int node) {
  return node < x->n ? x->own + node * x->stride : x->shared + (size_t)(node - x->n) * x->count;
}

/* The rows of a front lie all over the block, where the hardware cannot foresee them. */
INLINE void prefetch(const Block *x, const Front *front, size_t first_column) {
  const double *panel = x->panels + front->panel + first_column * front->own;
  size_t entries = (front->size - first_column) * front->own;
  for (size_t i = 0; i < entries && i < PREFETCHED; i += IN_LINE)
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

/* b2 += P' b1, where `rows` are those of the front's nodes. */
static void forward(const Front *front, const Block *x, real **rows) {
  size_t own = front->own, size = front->size;
  for (size_t first = own; first < size; first += DEPTH) {
    size_t depth = size - first < DEPTH ? size - first : DEPTH;
    const double *columns = x->panels + front->panel + first * own;
    const double *ahead = columns + (depth * own > STREAMED ? depth * own : STREAMED);
    Matrix transposed = {as_real(x, columns, depth * own), own, 1, ahead};
    for (size_t done = 0; done < own; done += DEPTH) {
      size_t inner = own - done < DEPTH ? own - done : DEPTH;
      combine(x->count, depth, inner, transposed, rows + done, rows + first, 1);
      transposed.at += inner, transposed.ahead += depth * inner;
    }
  }
}

/* x1 = D^-1 b1 + P x2. It takes the place of b1, so b1 is read from a copy. */
static void backward(const Front *front, const Block *x, real **rows) {
  size_t own = front->own, size = front->size;
  real **solved = rows + size;
  for (size_t i = 0; i < own; i++) {
    solved[i] = rows[i], rows[i] = x->copies + i * x->count;
    for (int c = 0; c < x->count; c += LANES) {
      int at = c < x->count - LANES ? c : x->count - LANES;
      AT(rows[i] + at) = AT(solved[i] + at);
    }
  }
  for (size_t first = 0; first < size; first += DEPTH) {
    size_t depth = size - first < DEPTH ? size - first : DEPTH;
    const double *columns = x->panels + front->panel + first * own;
    /* After its own last part come the panels that lie before it. */
    const double *ahead =
        first + depth < size ? columns + depth * own : x->panels + front->panel - STREAMED;
    Matrix part = {as_real(x, columns, depth * own), 1, own, ahead};
    combine(x->count, own, depth, part, rows + first, solved, first > 0);
  }
}

/* One half of a solve, over the fronts that are `flagged`. */
int NAMED(substitute)(Plan *plan, int back, const char *flagged, const double *panels, real *own,
                      int64_t stride, int count, real *shared) {
  size_t widest = plan->widest;
  plan->status = 0;
  real *work = allocate(plan, widest * (count + DEPTH), sizeof(real));
  real **rows = allocate(plan, 2 * widest, sizeof(real *));
  Block x = {plan->n, count, stride, panels, own, shared, work, work + widest * count};
  unsigned mode = flush_underflow();
  int step = back ? -1 : 1, last = plan->front_count - 1;
  for (int f = back ? last : 0; 0 <= f && f <= last && !plan->status; f += step) {
    int soon = f + SOON * step, later = f + LATER * step;
    for (int line = 0; 0 <= later && later <= last && flagged[later] && line < FRONT_LINES; line++)
      __builtin_prefetch((char *)plan->fronts[later] + line * LINE);
    if (0 <= soon && soon <= last && flagged[soon])
      prefetch(&x, plan->fronts[soon], back ? 0 : plan->fronts[soon]->own);
    const Front *front = plan->fronts[f];
    if (!flagged[f] || !front->own) continue;
    for (int i = 0; i < front->size; i++) rows[i] = row(&x, front->nodes[i]);
    (back ? backward : forward)(front, &x, rows);
  }
  restore_underflow(mode);
  free(work), free(rows);
  return plan->status;
}
