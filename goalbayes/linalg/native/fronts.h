/* A multifrontal Cholesky factorisation for meshes, solved for many right-hand sides at once.
 *
 * dissection.c orders the nodes, fronts.c factors, and substitution.h solves.
 *
 * Nodes 0..n-1 belong to this rank. Nodes n..n+shared-1 are the interface between the ranks: they
 * are never eliminated here, and the caller finishes with their dense Schur complement.
 *
 * A front F = [D F12; F21 F22] keeps the panel [D^-1 | P] with P = -D^-1 F12, so that a solve is
 * one matrix product per front and direction. Dense matrices are column-major.
 *
 * Functions that can fail return 0, OUT_OF_MEMORY or NOT_POSITIVE.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { OUT_OF_MEMORY = 1, NOT_POSITIVE = 2 };

typedef struct Front {
  struct Front *child[2];
  size_t panel;  /* where its own x size panel starts */
  int index;     /* in the plan's list of fronts */
  int own, size; /* it eliminates nodes[0..own) and updates nodes[own..size) */
  int *places;   /* where each node that it updates stands in its parent: increasing */
  int nodes[];   /* in the order of their elimination */
} Front;

/* cholesky.py mirrors this struct. */
typedef struct {
  int64_t entries; /* of all panels */
  int n, shared, widest, status, front_count;
  int *slot;      /* scratch: a node's position in the current front */
  Front **fronts; /* children before their parents */
  Front *top;     /* holds the shared nodes, and eliminates nothing */
} Plan;

/* Compressed sparse rows. */
typedef struct {
  const int *start, *column;
  const double *value;
} Sparse;

/* malloc, which notes a failure in the plan. */
static inline void *allocate(Plan *plan, size_t count, size_t size) {
  void *memory = malloc((count + 1) * size);
  if (!memory) plan->status = OUT_OF_MEMORY;
  return memory;
}

static inline void *allocate_zeros(Plan *plan, size_t count, size_t size) {
  void *memory = allocate(plan, count, size);
  return memory ? memset(memory, 0, count * size) : NULL;
}
