/* A multifrontal Cholesky factorisation for meshes, solved for many right-hand sides at once.
 *
 * Nodes 0..n-1 belong to this rank. Nodes n..n+shared-1 are the interface between the ranks: they
 * are never eliminated here, and the caller finishes with their dense Schur complement.
 *
 * A front F = [D F12; F21 F22] keeps the panel [D^-1 | P] with P = -D^-1 F12, so that a solve is
 * one matrix product per front and direction. Dense matrices are column-major. Right-hand sides
 * hold one node per row, which makes every gather a contiguous copy.
 *
 * Functions that can fail return 0, OUT_OF_MEMORY or NOT_POSITIVE.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { LEAF = 16, SLABS = 64, OUT_OF_MEMORY = 1, NOT_POSITIVE = 2 };

/* BLAS and LAPACK, borrowed from SciPy. Fortran passes every argument by reference. */
typedef void *Ref;
static struct {
  void (*gemm)(Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref);
  void (*trsm)(Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref);
  void (*syrk)(Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref);
  void (*potrf)(Ref, Ref, Ref, Ref, Ref);
  void (*potri)(Ref, Ref, Ref, Ref, Ref);
} blas;

void use_blas(void **routines) { memcpy(&blas, routines, sizeof blas); }

/* C (m x n) = op(A) op(B) + beta C, where `ops` is "NN", "NT" or "TN". */
static void multiply(char *ops, int m, int n, int inner, double *a, int lda, double *b, int ldb,
                     double beta, double *c, int ldc) {
  double one = 1;
  if (m && n && inner)
    blas.gemm(ops, ops + 1, &m, &n, &inner, &one, a, &lda, b, &ldb, &beta, c, &ldc);
}

/* Copy the upper triangle into the lower one. */
static void mirror(double *a, size_t size, size_t lda) {
  for (size_t j = 0; j < size; j++)
    for (size_t i = j + 1; i < size; i++) a[i + j * lda] = a[j + i * lda];
}

typedef struct Front {
  struct Front *child[2];
  size_t panel;  /* where its own x size panel starts */
  int own, size; /* it eliminates nodes[0..own) and updates nodes[own..size) */
  int nodes[];
} Front;

typedef struct {
  int64_t entries; /* of all panels */
  int n, shared, widest, status, front_count;
  int *slot; /* scratch: a node's position in the current front */
  Front **fronts; /* children before their parents */
  Front *top;
} Plan;

typedef struct {
  const int *start, *column;
  const double *value;
} Sparse;

static void *allocate(Plan *plan, size_t count, size_t size) {
  void *memory = calloc(count + 1, size);
  if (!memory) plan->status = OUT_OF_MEMORY;
  return memory;
}

/* ---- Ordering: nested dissection by coordinate planes ---- */

typedef struct {
  Plan *plan;
  Sparse graph;
  int dimension, stamp;
  const double *points; /* dimension x n, one axis after the other */
  enum { OPEN, SEPARATOR, ELIMINATED } *state;
  int *list;
} Dissection;

/* Parallel planes that cut a set of nodes into SLABS slabs. */
typedef struct {
  const double *x;
  double low, scale;
} Slabs;

static int slab(Slabs s, double x) { return (int)((x - s.low) * s.scale); }

static int lowest_linked_slab(const Dissection *d, Slabs s, int node) {
  double x = s.x[node];
  for (int e = d->graph.start[node]; e < d->graph.start[node + 1]; e++) {
    int other = d->graph.column[e];
    if (d->state[other] == OPEN && s.x[other] < x) x = s.x[other];
  }
  return slab(s, x);
}

/* Sort `nodes` into two parts and their separator: the nodes above a plane with a link across it.
 * The plane with the best ratio of separator to parts finds the gaps between fins, for example. */
static void bisect(Dissection *d, int *nodes, int count, int sizes[3]) {
  Slabs best = {NULL, 0, 0};
  int best_cut = 0;
  double best_cost = INFINITY;
  sizes[0] = sizes[1] = 0, sizes[2] = count;
  for (int axis = 0; count > LEAF && axis < d->dimension; axis++) {
    Slabs s = {d->points + (size_t)axis * d->plan->n, INFINITY, 0};
    double high = -INFINITY;
    for (int i = 0; i < count; i++) {
      double x = s.x[nodes[i]];
      s.low = x < s.low ? x : s.low, high = x > high ? x : high;
    }
    if (high == s.low) continue;
    s.scale = (SLABS - 0.1) / (high - s.low);
    int inside[SLABS] = {0}, linked[SLABS] = {0}, below = 0, reaching = 0;
    for (int i = 0; i < count; i++)
      inside[slab(s, s.x[nodes[i]])]++, linked[lowest_linked_slab(d, s, nodes[i])]++;
    for (int cut = 1; cut < SLABS; cut++) {
      below += inside[cut - 1], reaching += linked[cut - 1];
      double cost = (reaching - below + 1.0) / (below * (count - reaching + 0.5));
      if (cost < best_cost) {
        best_cost = cost, best = s, best_cut = cut;
        sizes[0] = below, sizes[1] = count - reaching, sizes[2] = reaching - below;
      }
    }
  }
  if (!best.x) return;
  int next[3] = {0, sizes[0], sizes[0] + sizes[1]};
  for (int i = 0; i < count; i++) {
    int side = slab(best, best.x[nodes[i]]) >= best_cut;
    if (side && lowest_linked_slab(d, best, nodes[i]) < best_cut) side = 2;
    d->list[next[side]++] = nodes[i];
  }
  memcpy(nodes, d->list, count * sizeof(int));
}

static int reach(Dissection *d, int size, const int *nodes, int count) {
  for (int i = 0; i < count; i++)
    if (d->state[nodes[i]] != ELIMINATED && d->plan->slot[nodes[i]] != d->stamp) {
      d->plan->slot[nodes[i]] = d->stamp;
      d->list[size++] = nodes[i];
    }
  return size;
}

static Front *new_front(Plan *plan, const int *nodes, int own, int size, Front *left,
                        Front *right) {
  Front *front = allocate(plan, sizeof(Front) + size * sizeof(int), 1);
  if (!front) return NULL;
  plan->fronts[plan->front_count++] = front;
  *front = (Front){{left, right}, plan->entries, own, size};
  memcpy(front->nodes, nodes, size * sizeof(int));
  plan->entries += (int64_t)own * size;
  if (size > plan->widest) plan->widest = size;
  return front;
}

static Front *dissect(Dissection *d, int *nodes, int count) {
  if (!count) return NULL;
  int sizes[3];
  bisect(d, nodes, count, sizes);
  int own = sizes[2], size = own, *separator = nodes + count - own;
  for (int i = 0; i < own; i++) d->state[separator[i]] = SEPARATOR;
  Front *child[2];
  child[0] = dissect(d, nodes, sizes[0]);
  child[1] = dissect(d, nodes + sizes[0], sizes[1]);

  d->stamp++;
  for (int i = 0; i < own; i++) d->state[d->list[i] = separator[i]] = ELIMINATED;
  for (int c = 0; c < 2; c++)
    if (child[c]) size = reach(d, size, child[c]->nodes, child[c]->size);
  for (int i = 0; i < own; i++) {
    const int *start = d->graph.start + separator[i];
    size = reach(d, size, d->graph.column + start[0], start[1] - start[0]);
  }
  return new_front(d->plan, d->list, own, size, child[0], child[1]);
}

/* Plan the elimination of `nodes`, which are all nodes of this rank that are not shared. */
int analyse(Plan *plan, int *start, int *column, int dimension, double *points, int *nodes,
            int count) {
  int all = plan->n + plan->shared;
  Dissection d = {.plan = plan, .graph = {start, column, NULL}, dimension, .points = points};
  plan->slot = allocate(plan, all, sizeof(int));
  plan->fronts = allocate(plan, 2 * (size_t)count + 1, sizeof(Front *));
  d.state = allocate(plan, all, sizeof *d.state);
  d.list = allocate(plan, all, sizeof(int));
  if (!plan->status) {
    for (int i = plan->n; i < all; i++) d.state[i] = SEPARATOR;
    Front *tree = dissect(&d, nodes, count);
    for (int i = 0; i < plan->shared; i++) d.list[i] = plan->n + i;
    plan->top = new_front(plan, d.list, 0, plan->shared, tree, NULL);
  }
  free(d.state), free(d.list);
  return plan->status;
}

void forget(Plan *plan) {
  for (int i = 0; i < plan->front_count; i++) free(plan->fronts[i]);
  free(plan->fronts), free(plan->slot);
}

/* ---- Passes from the leaves to the top ---- */

/* What a pass does to an assembled front. It leaves the parent's update in the trailing block. */
typedef int Eliminate(const Front *front, double *dense, const Sparse *matrix, const int *slot,
                      double *panels, double *tangents);

static double *ascend(Plan *plan, const Front *front, Eliminate *eliminate, const Sparse *matrix,
                      double *panels, double *tangents) {
  double *updates[2] = {NULL, NULL};
  for (int c = 0; c < 2; c++)
    if (front->child[c] && !plan->status)
      updates[c] = ascend(plan, front->child[c], eliminate, matrix, panels, tangents);
  size_t size = front->size;
  double *dense = allocate(plan, size * size, sizeof(double));
  int *slot = plan->slot;
  for (size_t i = 0; i < size; i++) slot[front->nodes[i]] = i;
  for (int c = 0; c < 2; c++) {
    const Front *child = front->child[c];
    if (child && !plan->status)
      for (int j = child->own; j < child->size; j++) {
        double *to = dense + slot[child->nodes[j]] * size;
        const double *from = updates[c] + (size_t)j * child->size;
        for (int i = child->own; i < child->size; i++) to[slot[child->nodes[i]]] += from[i];
      }
    free(updates[c]);
  }
  if (front->own && !plan->status)
    plan->status = eliminate(front, dense, matrix, slot, panels, tangents);
  return dense;
}

static int ascend_to_top(Plan *plan, Eliminate *eliminate, Sparse matrix, double *panels,
                         double *tangents, double *top) {
  plan->status = 0;
  double *dense = ascend(plan, plan->top, eliminate, &matrix, panels, tangents);
  if (dense) memcpy(top, dense, sizeof(double) * plan->shared * plan->shared);
  free(dense);
  return plan->status;
}

static int factor_front(const Front *front, double *dense, const Sparse *matrix, const int *slot,
                        double *panels, double *tangents) {
  (void)tangents;
  int own = front->own, size = front->size, rest = size - own, info;
  double *d = panels + front->panel, *p = d + (size_t)own * own, one = 1, minus = -1;
  double *schur = dense + (size_t)own * (size + 1);
  for (size_t j = 0; j < (size_t)size; j++) memcpy(d + j * own, dense + j * size, own * sizeof *d);
  for (int i = 0; i < own; i++)
    for (int e = matrix->start[front->nodes[i]]; e < matrix->start[front->nodes[i] + 1]; e++) {
      int node = matrix->column[e], j = slot[node];
      /* Nodes that a descendant has eliminated hold a stale slot. */
      if (j < size && front->nodes[j] == node) d[i + (size_t)j * own] += matrix->value[e];
    }
  blas.potrf("U", &own, d, &own, &info);
  if (info) return NOT_POSITIVE;
  if (rest) {
    blas.trsm("L", "U", "T", "N", &own, &rest, &one, d, &own, p, &own);
    blas.syrk("U", "T", &rest, &own, &minus, p, &own, &one, schur, &size);
    blas.trsm("L", "U", "N", "N", &own, &rest, &minus, d, &own, p, &own);
    mirror(schur, rest, size);
  }
  blas.potri("U", &own, d, &own, &info);
  mirror(d, own, own);
  return 0;
}

/* Fill the panels, and give this rank's part of the Schur complement on the shared nodes. */
int factor(Plan *plan, int *start, int *column, double *value, double *panels, double *schur) {
  return ascend_to_top(plan, factor_front, (Sparse){start, column, value}, panels, NULL, schur);
}

/* ---- Solves, in place ---- */

#define INLINE static inline __attribute__((always_inline))

/* The compiler maps these onto the machine's vector registers. */
typedef double Lanes __attribute__((vector_size(32), aligned(8)));
enum { LANES = 4, STRIP = 2 * LANES, BAND = 6, SMALL_PANEL = 40000, PREFETCHED = 2048 };

typedef struct {
  int n, count, padded; /* a row of `work` is padded to whole strips */
  size_t stride;
  double *own, *shared, *panels, *work;
} Block;

INLINE void band(int rows, size_t inner, const double *a, size_t down, size_t across,
                 const double *in, double *out, size_t padded) {
  for (size_t c = 0; c < padded; c += STRIP) {
    Lanes sums[BAND][2];
    for (int i = 0; i < rows; i++) sums[i][0] = sums[i][1] = (Lanes){0};
    for (size_t j = 0; j < inner; j++) {
      const Lanes *x = (const Lanes *)(in + j * padded + c);
      for (int i = 0; i < rows; i++) {
        sums[i][0] += a[i * down + j * across] * x[0];
        sums[i][1] += a[i * down + j * across] * x[1];
      }
    }
    for (int i = 0; i < rows; i++) {
      Lanes *y = (Lanes *)(out + i * padded + c);
      y[0] = sums[i][0], y[1] = sums[i][1];
    }
  }
}

/* Row i of `out` = sum_j A(i, j) x row j of `in`, where A is `a` or its transpose. Most fronts are
 * so small that a call to BLAS would take longer than the arithmetic. */
static void combine(int rows, int inner, double *a, int transposed, double *in, double *out,
                    int padded) {
  int down = transposed ? inner : 1, across = transposed ? 1 : rows;
  if ((int64_t)rows * inner > SMALL_PANEL) {
    multiply(transposed ? "NN" : "NT", padded, rows, inner, in, padded, a, down * across, 0, out,
             padded);
    return;
  }
  for (int i = 0; i < rows; i += BAND) {
#define CASE(count) \
  case count: band(count, inner, a + i * down, down, across, in, out + i * padded, padded); break
    switch (rows - i < BAND ? rows - i : BAND) {
      CASE(1); CASE(2); CASE(3); CASE(4); CASE(5); CASE(6);
    }
  }
}

INLINE double *row(const Block *x, int node) {
  return node < x->n ? x->own + node * x->stride : x->shared + (size_t)(node - x->n) * x->count;
}

/* to = from, or to += from. */
INLINE void move(double *to, const double *from, int count, int add) {
  int c = 0;
  for (; c + LANES <= count; c += LANES)
    *(Lanes *)(to + c) = add ? *(Lanes *)(to + c) + *(Lanes *)(from + c) : *(Lanes *)(from + c);
  for (int last = 0; last < LANES - 1; last++, c++)
    if (c < count) to[c] = add ? to[c] + from[c] : from[c];
}

static void gather(const Block *x, const int *nodes, size_t count) {
  for (size_t i = 0; i < count; i++) move(x->work + i * x->padded, row(x, nodes[i]), x->count, 0);
}

/* The rows of a front lie all over the block, where the hardware cannot foresee them. */
INLINE void prefetch(const Block *x, const Front *front) {
  for (size_t i = 0; i < (size_t)front->own * front->size && i < PREFETCHED; i += STRIP)
    __builtin_prefetch(x->panels + front->panel + i);
  for (int i = 0; i < front->own; i++)
    for (int c = 0; c < x->count + STRIP - 1; c += STRIP)
      __builtin_prefetch(row(x, front->nodes[i]) + c);
}

static void forward(const Front *front, const Block *x) {
  int own = front->own, rest = front->size - own;
  double *update = x->work + (size_t)own * x->padded;
  if (!own) return;
  gather(x, front->nodes, own);
  combine(rest, own, x->panels + front->panel + (size_t)own * own, 1, x->work, update, x->padded);
  for (size_t i = 0; i < (size_t)rest; i++)
    move(row(x, front->nodes[own + i]), update + i * x->padded, x->count, 1);
}

static void backward(const Front *front, const Block *x) {
  double *solved = x->work + (size_t)front->size * x->padded;
  gather(x, front->nodes, front->size);
  combine(front->own, front->size, x->panels + front->panel, 0, x->work, solved, x->padded);
  for (size_t i = 0; i < (size_t)front->own; i++)
    move(row(x, front->nodes[i]), solved + i * x->padded, x->count, 0);
}

/* One half of a solve. */
int substitute(Plan *plan, int back, double *panels, double *own, int64_t stride, int count,
               double *shared) {
  int padded = (count + STRIP - 1) / STRIP * STRIP, last = plan->front_count - 1;
  double *work = calloc(2 * (size_t)plan->widest * padded + STRIP, sizeof(double));
  if (!work) return OUT_OF_MEMORY;
  double *aligned = work + -((uintptr_t)work / sizeof *work) % STRIP;
  Block x = {plan->n, count, padded, stride, own, shared, panels, aligned};
  for (int i = 0; i <= last; i++) {
    if (i + 2 <= last) prefetch(&x, plan->fronts[back ? last - i - 2 : i + 2]);
    if (back) backward(plan->fronts[last - i], &x);
    else forward(plan->fronts[i], &x);
  }
  free(work);
  return 0;
}

/* ---- diag(A^-1 C A^-1) for a diagonal C ----
 * It is the derivative of diag((A - tC)^-1) at t = 0, so differentiate the factorisation on the
 * way up and the recurrence for the inverse's entries (Takahashi's) on the way down. */

/* With E = -dF/dt and H = E12 + E11 P: d[D^-1 | P] = D^-1 [E11 D^-1 | H], E22 += P'H + E21 P. */
static int differentiate_front(const Front *front, double *e, const Sparse *diagonal,
                               const int *slot, double *panels, double *tangents) {
  (void)slot;
  int own = front->own, size = front->size, rest = size - own;
  size_t square = (size_t)own * own;
  double *d = panels + front->panel, *p = d + square, *e12 = e + (size_t)own * size;
  double *work = calloc((size_t)own * size, sizeof(double));
  if (!work) return OUT_OF_MEMORY;
  double *h = work + square;
  for (size_t i = 0; i < (size_t)own; i++) e[i * (size + 1)] += diagonal->value[front->nodes[i]];
  for (size_t j = 0; j < (size_t)rest; j++) memcpy(h + j * own, e12 + j * size, own * sizeof *h);
  multiply("NN", own, size, own, e, size, d, own, 1, work, own);
  multiply("NN", own, size, own, d, own, work, own, 0, tangents + front->panel, own);
  multiply("TN", rest, rest, own, p, own, h, own, 1, e12 + own, size);
  multiply("TN", rest, rest, own, e12, size, p, own, 1, e12 + own, size);
  free(work);
  return 0;
}

int differentiate(Plan *plan, double *weights, double *panels, double *tangents, double *top) {
  Sparse diagonal = {NULL, NULL, weights};
  return ascend_to_top(plan, differentiate_front, diagonal, panels, tangents, top);
}

/* Given Z = A^-1 and T = dZ/dt on a front, find them on its children:
 * Z12 = P Z22, Z11 = D^-1 + Z12 P', and the derivatives of both. */
static void descend(Plan *plan, const Front *parent, const double *parent_z, const double *parent_t,
                    double *panels, double *tangents, double *result) {
  for (int c = 0; c < 2 && !plan->status; c++) {
    const Front *front = parent->child[c];
    if (!front) continue;
    int own = front->own, size = front->size, rest = size - own, *slot = plan->slot;
    size_t width = size, corner = own * (width + 1);
    double *z = allocate(plan, 2 * width * width, sizeof(double));
    if (!z) return;
    double *t = z + width * width, *z12 = z + own * width, *t12 = t + own * width;
    double *d = panels + front->panel, *p = d + (size_t)own * own;
    double *dd = tangents + front->panel, *dp = dd + (size_t)own * own;
    for (int i = 0; i < parent->size; i++) slot[parent->nodes[i]] = i;
    for (size_t j = own; j < width; j++)
      for (size_t i = own; i < width; i++) {
        size_t from = slot[front->nodes[i]] + (size_t)slot[front->nodes[j]] * parent->size;
        z[i + j * width] = parent_z[from];
        t[i + j * width] = parent_t[from];
      }
    for (size_t j = 0; j < (size_t)own; j++) {
      memcpy(z + j * width, d + j * own, own * sizeof *z);
      memcpy(t + j * width, dd + j * own, own * sizeof *t);
    }
    multiply("NN", own, rest, rest, p, own, z + corner, size, 0, z12, size);
    multiply("NN", own, rest, rest, dp, own, z + corner, size, 0, t12, size);
    multiply("NN", own, rest, rest, p, own, t + corner, size, 1, t12, size);
    multiply("NT", own, own, rest, z12, size, p, own, 1, z, size);
    multiply("NT", own, own, rest, t12, size, p, own, 1, t, size);
    multiply("NT", own, own, rest, z12, size, dp, own, 1, t, size);
    mirror(z, size, size);
    mirror(t, size, size);
    for (size_t i = 0; i < (size_t)own; i++) result[front->nodes[i]] = t[i * (width + 1)];
    descend(plan, front, z, t, panels, tangents, result);
    free(z);
  }
}

int invert(Plan *plan, double *top_z, double *top_t, double *panels, double *tangents,
           double *result) {
  descend(plan, plan->top, top_z, top_t, panels, tangents, result);
  return plan->status;
}
