/* The order of elimination: nested dissection by coordinate planes. See fronts.h. */
#include <math.h>

#include "fronts.h"

enum {
  LEAF = 16,  /* so few nodes are one front: smaller ones save less than they cost to visit */
  SLABS = 64, /* the planes that are tried along each axis */
  WORTH_THINNING = 40, /* the smallest separator that is improved node by node */
  PATIENCE = 3,        /* moves without a gain, for each of its nodes, before that is given up */
  BUCKETS = 32,        /* nodes that would pull in more neighbours than this rank alike */
};

enum { OPEN = -1 };               /* a turn */
enum { BELOW, ABOVE, SEPARATOR }; /* the sides of a bisection */

typedef struct {
  Plan *plan;
  Sparse graph;
  int dimension;
  const double *points; /* dimension x n, one axis after the other */
  int *order;           /* the nodes in the order of elimination, once the dissection is done */
  int *turn;            /* a node's position in `order`, or OPEN until it is in a separator */
  int *seen;            /* the number of the last front that listed the node */
  int *side;            /* of the nodes that are being bisected */
  int *pull;            /* how many neighbours a node of the separator has on the shrinking side */
  int *next, *previous; /* rings of those with the same pull; BUCKETS heads stand after the nodes */
  int *list, *other;    /* scratch; `other` follows `list` */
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
    if (d->turn[other] == OPEN && s.x[other] < x) x = s.x[other];
  }
  return slab(s, x);
}

/* Small for a small separator between equal parts. */
static double cost_of(const int sizes[3]) {
  return (sizes[SEPARATOR] + 1.0) / (sizes[BELOW] * (sizes[ABOVE] + 0.5));
}

/* Give `nodes` their sides of the best plane. The separator is the nodes above it with a link
 * across. This finds the gaps between fins, for example. Returns whether a plane parts them. */
static int cut_by_plane(Dissection *d, const int *nodes, int count, int sizes[3]) {
  Slabs best = {NULL, 0, 0};
  int best_cut = 0;
  double best_cost = INFINITY;
  for (int axis = 0; axis < d->dimension; axis++) {
    Slabs s = {d->points + (size_t)axis * d->plan->n, INFINITY, 0};
    double high = -INFINITY;
    for (int i = 0; i < count; i++) {
      double x = s.x[nodes[i]];
      s.low = x < s.low ? x : s.low, high = x > high ? x : high;
    }
    if (high == s.low) continue;
    s.scale = (SLABS - 0.1) / (high - s.low); /* so that `high` is still in the last slab */
    int inside[SLABS] = {0}, linked[SLABS] = {0}, below = 0, reaching = 0;
    for (int i = 0; i < count; i++) {
      inside[slab(s, s.x[nodes[i]])]++;
      linked[lowest_linked_slab(d, s, nodes[i])]++;
    }
    for (int cut = 1; cut < SLABS; cut++) {
      below += inside[cut - 1], reaching += linked[cut - 1];
      int trial[3] = {below, count - reaching, reaching - below};
      if (cost_of(trial) < best_cost) {
        best_cost = cost_of(trial), best = s, best_cut = cut;
        memcpy(sizes, trial, sizeof trial);
      }
    }
  }
  for (int i = 0; best.x && i < count; i++) {
    int node = nodes[i];
    if (slab(best, best.x[node]) < best_cut) d->side[node] = BELOW;
    else d->side[node] = lowest_linked_slab(d, best, node) < best_cut ? SEPARATOR : ABOVE;
  }
  return best.x != NULL;
}

static int ring_head(const Dissection *d, int pull) {
  return d->plan->n + (pull < BUCKETS ? pull : BUCKETS - 1);
}

static void leave_ring(Dissection *d, int node) {
  d->next[d->previous[node]] = d->next[node];
  d->previous[d->next[node]] = d->previous[node];
}

static void join_ring(Dissection *d, int node) {
  int head = ring_head(d, d->pull[node]);
  d->next[node] = d->next[head], d->previous[node] = head;
  d->previous[d->next[head]] = node, d->next[head] = node;
}

static int is_on(const Dissection *d, int node, int side) {
  return d->turn[node] == OPEN && d->side[node] == side;
}

static void rank_by_pull(Dissection *d, int node, int shrinking) {
  d->pull[node] = 0;
  for (int e = d->graph.start[node]; e < d->graph.start[node + 1]; e++)
    d->pull[node] += is_on(d, d->graph.column[e], shrinking);
  join_ring(d, node);
}

static void pull_into_separator(Dissection *d, int node, int shrinking) {
  for (int e = d->graph.start[node]; e < d->graph.start[node + 1]; e++) {
    int neighbour = d->graph.column[e];
    if (!is_on(d, neighbour, SEPARATOR)) continue;
    leave_ring(d, neighbour);
    d->pull[neighbour]--;
    join_ring(d, neighbour);
  }
  d->side[node] = SEPARATOR;
  rank_by_pull(d, node, shrinking);
}

/* One one-sided pass of Fiduccia and Mattheyses' method, since a plane cuts tetrahedra raggedly.
 * The node of the separator that pulls in the fewest neighbours moves to the `growing` side, again
 * and again, and the best state on the way is kept. Returns whether that is a gain. */
static int thin_separator(Dissection *d, const int *nodes, int count, int growing, int sizes[3]) {
  int shrinking = ABOVE - growing, now[3] = {sizes[0], sizes[1], sizes[2]};
  int *changed = d->list, changes = 0, kept = 0;
  for (int pull = 0; pull < BUCKETS; pull++)
    d->next[ring_head(d, pull)] = d->previous[ring_head(d, pull)] = ring_head(d, pull);
  for (int i = 0; i < count; i++)
    if (d->side[nodes[i]] == SEPARATOR) rank_by_pull(d, nodes[i], shrinking);

  for (int idle = 0; idle < PATIENCE * sizes[SEPARATOR] && now[SEPARATOR]; idle++) {
    int head = ring_head(d, 0);
    while (d->next[head] == head) head++;
    int node = d->next[head];
    leave_ring(d, node);
    d->side[node] = growing, changed[changes++] = node;
    now[SEPARATOR]--, now[growing]++;
    for (int e = d->graph.start[node]; e < d->graph.start[node + 1]; e++) {
      int neighbour = d->graph.column[e];
      if (!is_on(d, neighbour, shrinking)) continue;
      pull_into_separator(d, neighbour, shrinking), changed[changes++] = neighbour;
      now[shrinking]--, now[SEPARATOR]++;
    }
    if (!now[shrinking]) break;
    if (cost_of(now) < cost_of(sizes)) memcpy(sizes, now, sizeof now), kept = changes, idle = 0;
  }
  while (changes > kept) {
    int node = changed[--changes];
    d->side[node] = d->side[node] == growing ? SEPARATOR : shrinking;
  }
  return kept > 0;
}

/* Sort `nodes` into two parts and their separator. A leaf is all separator, and so are nodes that
 * no plane can part, as when they coincide. */
static void bisect(Dissection *d, int *nodes, int count, int sizes[3]) {
  sizes[BELOW] = sizes[ABOVE] = 0, sizes[SEPARATOR] = count;
  if (count <= LEAF || !cut_by_plane(d, nodes, count, sizes)) return;
  for (int gained = sizes[SEPARATOR] >= WORTH_THINNING; gained;) {
    gained = thin_separator(d, nodes, count, BELOW, sizes);
    gained |= thin_separator(d, nodes, count, ABOVE, sizes);
  }
  int next[3] = {0, sizes[BELOW], sizes[BELOW] + sizes[ABOVE]};
  for (int i = 0; i < count; i++) d->list[next[d->side[nodes[i]]]++] = nodes[i];
  memcpy(nodes, d->list, count * sizeof(int));
}

/* Append to `turns` those of `nodes` that go at turn `first` or later, and are not listed yet. */
static int list_later(Dissection *d, int first, const int *nodes, int count, int *turns, int size) {
  for (int i = 0; i < count; i++) {
    int node = nodes[i];
    if (d->turn[node] >= first && d->seen[node] != d->plan->front_count + 1) {
      d->seen[node] = d->plan->front_count + 1;
      turns[size++] = d->turn[node];
    }
  }
  return size;
}

/* Merge the increasing `extra` into the increasing `list`, which has room for it. */
static int merge(int *list, int size, const int *extra, int count) {
  for (int i = size - 1, j = count - 1; j >= 0;) {
    int last = i + j + 1;
    list[last] = i >= 0 && list[i] > extra[j] ? list[i--] : extra[j--];
  }
  return size + count;
}

static int ascending(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

/* The front on the nodes whose turns are d->list[0..size). */
static Front *new_front(Dissection *d, int own, int size, Front *left, Front *right) {
  Plan *plan = d->plan;
  Front *front = allocate(plan, sizeof(Front) + (2 * (size_t)size - own) * sizeof(int), 1);
  if (!front) return NULL;
  *front = (Front){{left, right}, plan->entries, plan->front_count, own, size, front->nodes + size};
  plan->fronts[plan->front_count++] = front;
  plan->entries += (int64_t)own * size;
  if (size > plan->widest) plan->widest = size;
  for (int i = 0; i < size; i++) {
    front->nodes[i] = d->order[d->list[i]];
    plan->slot[front->nodes[i]] = i;
  }
  for (int c = 0; c < 2; c++) {
    Front *child = front->child[c];
    for (int i = 0; child && i < child->size - child->own; i++)
      child->places[i] = plan->slot[child->nodes[child->own + i]];
  }
  return front;
}

/* The tree of fronts that eliminates order[first..first + count). */
static Front *dissect(Dissection *d, int first, int count) {
  if (!count) return NULL;
  int sizes[3];
  bisect(d, d->order + first, count, sizes);
  int own = sizes[2], end = first + count, *separator = d->order + end - own;
  for (int i = 0; i < own; i++) d->turn[separator[i]] = end - own + i;
  Front *child[2];
  child[0] = dissect(d, first, sizes[0]);
  child[1] = dissect(d, first + sizes[0], sizes[1]);

  /* It updates all later nodes that its children update, or that the separator is linked to. */
  int size = own, linked = 0;
  for (int i = 0; i < own; i++) d->list[i] = end - own + i;
  for (int c = 0; c < 2; c++)
    if (child[c]) {
      int found = list_later(d, end, child[c]->nodes, child[c]->size, d->other, 0);
      size = merge(d->list, size, d->other, found);
    }
  for (int i = 0; i < own; i++) {
    const int *start = d->graph.start + separator[i];
    linked = list_later(d, end, d->graph.column + start[0], start[1] - start[0], d->other, linked);
  }
  qsort(d->other, linked, sizeof(int), ascending);
  size = merge(d->list, size, d->other, linked);
  return new_front(d, own, size, child[0], child[1]);
}

/* Plan the elimination of `nodes`, which are all nodes of this rank that are not shared. */
int analyse(Plan *plan, int *start, int *column, int dimension, double *points, int *nodes,
            int count) {
  size_t all = (size_t)plan->n + plan->shared;
  Dissection d = {.plan = plan, .graph = {start, column, NULL}, dimension, .points = points};
  plan->slot = allocate_zeros(plan, all, sizeof(int));
  plan->fronts = allocate(plan, 2 * (size_t)count + 1, sizeof(Front *));
  int **arrays[] = {&d.order, &d.turn,     &d.seen, &d.side, &d.pull,
                    &d.next,  &d.previous, &d.list, &d.other};
  size_t array_count = sizeof arrays / sizeof *arrays, length = all + BUCKETS;
  int *work = allocate_zeros(plan, array_count * length, sizeof(int));
  if (!plan->status) {
    for (size_t i = 0; i < array_count; i++) *arrays[i] = work + i * length;
    memcpy(d.order, nodes, count * sizeof(int));
    for (int i = 0; i < plan->n; i++) d.turn[i] = OPEN;
    for (int i = 0; i < plan->shared; i++) {
      d.order[count + i] = plan->n + i;
      d.turn[plan->n + i] = count + i;
    }
    Front *tree = dissect(&d, 0, count);
    for (int i = 0; i < plan->shared; i++) d.list[i] = count + i;
    plan->top = new_front(&d, 0, plan->shared, tree, NULL);
  }
  free(work);
  return plan->status;
}

/* Flag the fronts that eliminate a `marked` node, and their ancestors. */
int flag_fronts(Plan *plan, const char *marked, char *flags) {
  for (int f = 0; f < plan->front_count; f++) {
    const Front *front = plan->fronts[f];
    flags[f] = 0;
    for (int i = 0; i < front->own; i++) flags[f] |= marked[front->nodes[i]];
    for (int c = 0; c < 2; c++)
      if (front->child[c]) flags[f] |= flags[front->child[c]->index];
  }
  return 0;
}

void forget(Plan *plan) {
  for (int i = 0; i < plan->front_count; i++) free(plan->fronts[i]);
  free(plan->fronts);
  free(plan->slot);
}
