/* The factorisation, and the diagonal of A^-1 C A^-1 from its derivative. See fronts.h. */
#include "fronts.h"

/* BLAS and LAPACK, borrowed from SciPy. Fortran passes every argument by reference. */
typedef void *Ref;
static struct {
  void (*gemm)(Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref);
  void (*trmm)(Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref);
  void (*syrk)(Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref, Ref);
  void (*potrf)(Ref, Ref, Ref, Ref, Ref);
  void (*trtri)(Ref, Ref, Ref, Ref, Ref, Ref);
  void (*lauum)(Ref, Ref, Ref, Ref, Ref);
} blas;

void use_blas(void **routines) { memcpy(&blas, routines, sizeof blas); }

enum {
  TILE = 32,      /* a square of this side and its mirror image stay in the first cache */
  TRIANGLE = 128, /* columns in one product, where only a triangle of the result is needed */
};

/* C (m x n) = op(A) op(B) + beta C, where `ops` is "NN", "NT" or "TN". */
static void multiply(char *ops, int m, int n, int inner, double *a, int lda, double *b, int ldb,
                     double beta, double *c, int ldc) {
  double one = 1;
  if (m && n && inner)
    blas.gemm(ops, ops + 1, &m, &n, &inner, &one, a, &lda, b, &ldb, &beta, c, &ldc);
}

/* The upper triangle of C (n x n) = A'B + beta C, for A and B of inner x n. */
static void multiply_upper(int n, int inner, double *a, double *b, double beta, double *c) {
  for (size_t j = 0; j < (size_t)n; j += TRIANGLE) {
    int width = n - j < TRIANGLE ? n - j : TRIANGLE;
    multiply("TN", j + width, width, inner, a, inner, b + j * inner, inner, beta, c + j * n, n);
  }
}

/* Copy the upper triangle into the lower one. */
static void mirror(double *a, size_t size) {
  for (size_t first = 0; first < size; first += TILE) {
    size_t end = first + TILE < size ? first + TILE : size;
    for (size_t j = 0; j < end; j++)
      for (size_t i = first > j ? first : j + 1; i < end; i++) a[i + j * size] = a[j + i * size];
  }
}

/* ---- Passes from the leaves to the top ----
 * A front is symmetric, so only its upper triangle is assembled: its first `own` rows, the head,
 * and the rest x rest block that is left, the update for its parent. */

typedef struct Pass Pass;
struct Pass {
  Plan *plan;
  /* Given a head with the children's part, fill the update with this front's own part. */
  int (*eliminate)(const Pass *pass, const Front *front, double *head, double *update);
  Sparse matrix;
  double *panels, *tangents;
  const char *wanted; /* flags of the fronts whose tangents are needed */
};

/* Add a child's update to the rows first..end of its parent, which `to` holds from column first. */
static void extend_add(const Front *child, const double *update, int first, int end, double *to) {
  int rest = child->size - child->own, low = 0, high = 0;
  const int *places = child->places;
  while (low < rest && places[low] < first) low++;
  while (high < rest && places[high] < end) high++;
  for (int j = low; j < rest; j++) {
    double *column = to + (size_t)(places[j] - first) * (end - first);
    const double *from = update + (size_t)j * rest;
    int stop = j < high ? j + 1 : high;
    for (int i = low; i < stop; i++) column[places[i] - first] += from[i];
  }
}

/* Eliminate a tree of fronts, and return its update, for the caller to free. */
static double *ascend(const Pass *pass, const Front *front) {
  Plan *plan = pass->plan;
  double *updates[2] = {NULL, NULL};
  for (int c = 0; c < 2; c++)
    if (front->child[c] && !plan->status) updates[c] = ascend(pass, front->child[c]);
  size_t own = front->own, size = front->size, rest = size - own;
  double *head = allocate_zeros(plan, own * size, sizeof(double));
  double *update = (own ? allocate : allocate_zeros)(plan, rest * rest, sizeof(double));
  for (int c = 0; c < 2 && !plan->status; c++)
    if (updates[c]) extend_add(front->child[c], updates[c], 0, own, head);
  if (own && !plan->status) plan->status = pass->eliminate(pass, front, head, update);
  for (int c = 0; c < 2 && !plan->status; c++)
    if (updates[c]) extend_add(front->child[c], updates[c], own, size, update);
  free(updates[0]), free(updates[1]), free(head);
  return update;
}

static int ascend_to_top(Pass pass, double *top) {
  Plan *plan = pass.plan;
  plan->status = 0;
  double *update = ascend(&pass, plan->top);
  if (!plan->status) {
    mirror(update, plan->shared);
    memcpy(top, update, sizeof(double) * plan->shared * plan->shared);
  }
  free(update);
  return plan->status;
}

/* ---- The factorisation ---- */

static void add_matrix_rows(const Pass *pass, const Front *front, double *head) {
  const Sparse *matrix = &pass->matrix;
  int *slot = pass->plan->slot;
  for (int j = 0; j < front->size; j++) slot[front->nodes[j]] = j;
  for (int i = 0; i < front->own; i++)
    for (int e = matrix->start[front->nodes[i]]; e < matrix->start[front->nodes[i] + 1]; e++) {
      int node = matrix->column[e], j = slot[node];
      /* Nodes that a descendant has eliminated hold a stale slot. */
      if (j < front->size && front->nodes[j] == node)
        head[i + (size_t)j * front->own] += matrix->value[e];
    }
}

/* With D = R'R and Y = R^-T F12: the update is -Y'Y, and P = -R^-1 Y.
 * D^-1 needs R^-1 anyway, and BLAS multiplies by that much faster than it solves with R. */
static int factor_front(const Pass *pass, const Front *front, double *head, double *update) {
  int own = front->own, rest = front->size - own, info;
  double *y = head + (size_t)own * own, one = 1, minus = -1, zero = 0;
  add_matrix_rows(pass, front, head);
  blas.potrf("U", &own, head, &own, &info);
  if (info) return NOT_POSITIVE;
  blas.trtri("U", "N", &own, head, &own, &info);
  if (rest) {
    blas.trmm("L", "U", "T", "N", &own, &rest, &one, head, &own, y, &own);
    blas.syrk("U", "T", &rest, &own, &minus, y, &own, &zero, update, &rest);
    blas.trmm("L", "U", "N", "N", &own, &rest, &minus, head, &own, y, &own);
  }
  blas.lauum("U", &own, head, &own, &info);
  mirror(head, own);
  memcpy(pass->panels + front->panel, head, sizeof(double) * own * front->size);
  return 0;
}

/* Fill the panels, and give this rank's part of the Schur complement on the shared nodes. */
int factor(Plan *plan, int *start, int *column, double *value, double *panels, double *schur) {
  return ascend_to_top((Pass){plan, factor_front, {start, column, value}, panels}, schur);
}

/* ---- diag(A^-1 C A^-1) for a diagonal C ----
 * It is the derivative of diag((A - tC)^-1) at t = 0, so differentiate the factorisation on the
 * way up and the recurrence for the inverse's entries (Takahashi's) on the way down. */

/* With E = -dF/dt and H = E12 + E11 P: d[D^-1 | P] = D^-1 [E11 D^-1 | H], E22 += P'H + E21 P. */
static int differentiate_front(const Pass *pass, const Front *front, double *e, double *update) {
  int own = front->own, size = front->size, rest = size - own;
  size_t square = (size_t)own * own;
  double *work = allocate(pass->plan, (size_t)own * size, sizeof(double));
  if (!work) return OUT_OF_MEMORY;
  double *d = pass->panels + front->panel, *p = d + square, *e12 = e + square, *h = work + square;
  for (size_t i = 0; i < (size_t)own; i++) e[i * (own + 1)] += pass->matrix.value[front->nodes[i]];
  mirror(e, own);
  memcpy(h, e12, sizeof(double) * own * rest);
  multiply("NN", own, rest, own, e, own, p, own, 1, h, own);
  multiply_upper(rest, own, p, h, 0, update);
  multiply_upper(rest, own, e12, p, 1, update);
  if (pass->wanted[front->index]) {
    multiply("NN", own, own, own, e, own, d, own, 0, work, own);
    multiply("NN", own, size, own, d, own, work, own, 0, pass->tangents + front->panel, own);
  }
  free(work);
  return 0;
}

int differentiate(Plan *plan, char *wanted, double *weights, double *panels, double *tangents,
                  double *top) {
  Sparse diagonal = {NULL, NULL, weights};
  return ascend_to_top((Pass){plan, differentiate_front, diagonal, panels, tangents, wanted}, top);
}

/* Copy the upper triangle of `a`, column by column, to `to`, which may be `a`. Returns its end. */
static double *pack(const double *a, size_t size, double *to) {
  for (size_t j = 0; j < size; to += ++j) memmove(to, a + j * size, (j + 1) * sizeof *to);
  return to;
}

/* Fill in D^-1 from `panel`, and the block on the updated nodes from the parent's `packed`. */
static void inherit(const double *packed, const Front *front, const double *panel, double *to) {
  size_t own = front->own, size = front->size;
  for (size_t j = 0; j < own; j++) memcpy(to + j * size, panel + j * own, own * sizeof *to);
  for (size_t j = own; j < size; j++) {
    size_t place = front->places[j - own];
    const double *from = packed + place * (place + 1) / 2;
    memset(to + j * size, 0, own * sizeof *to);
    for (size_t i = own; i <= j; i++) to[i + j * size] = from[front->places[i - own]];
  }
  mirror(to, size);
}

/* Given Z = A^-1 and T = dZ/dt on a front, find them on its children:
 * Z12 = P Z22, Z11 = D^-1 + Z12 P', and the derivatives of both.
 * Those of all fronts above wait meanwhile, and are the peak of the memory. So they are packed. */
static void descend(const Pass *pass, const Front *parent, const double *parent_z,
                    const double *parent_t, double *result) {
  for (int c = 0; c < 2 && !pass->plan->status; c++) {
    const Front *front = parent->child[c];
    if (!front || !pass->wanted[front->index]) continue;
    int own = front->own, size = front->size, rest = size - own;
    size_t width = size, corner = own * (width + 1);
    double *z = allocate(pass->plan, 2 * width * width, sizeof(double));
    if (!z) return;
    double *t = z + width * width, *z12 = z + own * width, *t12 = t + own * width;
    double *d = pass->panels + front->panel, *p = d + (size_t)own * own;
    double *dd = pass->tangents + front->panel, *dp = dd + (size_t)own * own;
    inherit(parent_z, front, d, z);
    inherit(parent_t, front, dd, t);
    multiply("NN", own, rest, rest, p, own, z + corner, size, 0, z12, size);
    multiply("NN", own, rest, rest, dp, own, z + corner, size, 0, t12, size);
    multiply("NN", own, rest, rest, p, own, t + corner, size, 1, t12, size);
    multiply("NT", own, own, rest, z12, size, p, own, 1, z, size);
    multiply("NT", own, own, rest, t12, size, p, own, 1, t, size);
    multiply("NT", own, own, rest, z12, size, dp, own, 1, t, size);
    for (size_t i = 0; i < (size_t)own; i++) result[front->nodes[i]] = t[i * (width + 1)];
    size_t half = pack(z, width, z) - z;
    pack(t, width, z + half);
    double *kept = realloc(z, (2 * half + 1) * sizeof *z);
    z = kept ? kept : z;
    descend(pass, front, z, z + half, result);
    free(z);
  }
}

/* `top_z` and `top_t` are packed. */
int invert(Plan *plan, char *wanted, double *top_z, double *top_t, double *panels,
           double *tangents, double *result) {
  Pass pass = {.plan = plan, .panels = panels, .tangents = tangents, .wanted = wanted};
  descend(&pass, plan->top, top_z, top_t, result);
  return plan->status;
}
