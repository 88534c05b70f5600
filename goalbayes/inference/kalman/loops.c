/* The loops of `loops.py`, which says what each computes. Here the rank-one updates of a few
 * readings are gathered into matrix products.
 *
 * Vectors are rows, and their lengths are multiples of WHOLE, so that they fill whole registers.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef double real;
#include "lanes.h"

enum { WHOLE = 8, BATCH = 8, SLAB = 192 }; /* a SLAB of vectors is worked on at a time */
static const double TRUSTED_DROP = 1e-6;   /* of a squared norm that is found by subtraction */
static const double NEGLIGIBLE = 1e-5, UNDERFLOW = 1e-100; /* as in the Python code */

typedef struct {
  double *at;
  int64_t rows, columns, stride;
} Matrix;

typedef struct {
  int64_t move, move_end, read, asked, fresh;
} Marks;

typedef struct {
  Matrix moves, forcing, rows, direct, scratch;
  const Marks *marks;
  const double *shares, *sensitivity;
  const int64_t *read, *asked;
  int64_t inputs, driving;
} Events;

INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t whole(int64_t count) { return (count + WHOLE - 1) / WHOLE * WHOLE; }
INLINE double *row(Matrix m, int64_t i) { return m.at + i * m.stride; }
INLINE Matrix rows(Matrix m, int64_t first, int64_t count) {
  return (Matrix){row(m, first), count, m.columns, m.stride};
}
INLINE Matrix columns(Matrix m, int64_t first, int64_t count) {
  return (Matrix){m.at + first, m.rows, count, m.stride};
}
INLINE Matrix last_columns(Matrix m, int64_t count) { return columns(m, m.columns - count, count); }
INLINE Matrix upside_down(Matrix m) {
  return (Matrix){row(m, m.rows - 1), m.rows, m.columns, -m.stride};
}
INLINE Matrix cleared(double *at, int64_t height, int64_t width) {
  return (Matrix){memset(at, 0, height * width * sizeof *at), height, width, width};
}

INLINE void scale(double *x, double factor, int64_t count) {
  for (int64_t k = 0; k < count; k++) x[k] *= factor;
}
INLINE void add_multiple(double *restrict sum, double factor, const double *other, int64_t count) {
  for (int64_t k = 0; k < count; k++) sum[k] += factor * other[k];
}

/* Matrix products, in tiles that stay in registers. */

INLINE void product_tile(int height, int vectors, Matrix sum, const double *left, int64_t down,
                         int64_t across, Matrix right, int64_t j) {
  Lanes tile[4][8];
  for (int i = 0; i < height; i++)
    for (int v = 0; v < vectors; v++) tile[i][v] = AT(row(sum, i) + j + v * LANES);
  for (int64_t k = 0; k < right.rows; k++)
    for (int i = 0; i < height; i++)
      for (int v = 0; v < vectors; v++)
        tile[i][v] += left[i * down + k * across] * AT(row(right, k) + j + v * LANES);
  for (int i = 0; i < height; i++)
    for (int v = 0; v < vectors; v++) AT(row(sum, i) + j + v * LANES) = tile[i][v];
}

INLINE int64_t product_bands(int height, int vectors, int64_t i, Matrix sum, const double *left,
                             int64_t down, int64_t across, Matrix right) {
  for (; i + height <= sum.rows; i += height) {
    Matrix band = rows(sum, i, height);
    int64_t j = 0;
    for (; j + vectors * LANES <= sum.columns; j += vectors * LANES)
      product_tile(height, vectors, band, left + i * down, down, across, right, j);
    for (; j + 2 * LANES <= sum.columns; j += 2 * LANES)
      product_tile(height, 2, band, left + i * down, down, across, right, j);
    if (j < sum.columns) product_tile(height, 1, band, left + i * down, down, across, right, j);
  }
  return i;
}

/* sum += left right, where left[i][k] is left[i down + k across]. */
static void add_product(Matrix sum, const double *left, int64_t down, int64_t across,
                        Matrix right) {
  int64_t i = product_bands(4, 3, 0, sum, left, down, across, right);
  i = product_bands(2, 4, i, sum, left, down, across, right);
  product_bands(1, 8, i, sum, left, down, across, right);
}

INLINE int64_t dot_bands(int height, int width, int64_t i, Matrix sum, double sign, Matrix left,
                         Matrix right) {
  for (; i + height <= left.rows; i += height)
    for (int64_t j = 0; j < right.rows; j += width) {
      Lanes tile[4][4] = {0};
      const double *other[4];
      for (int b = 0; b < width; b++) other[b] = row(right, least(j + b, right.rows - 1));
      for (int64_t k = 0; k < right.columns; k += LANES)
        for (int a = 0; a < height; a++)
          for (int b = 0; b < width; b++) tile[a][b] += AT(row(left, i + a) + k) * AT(other[b] + k);
      for (int b = 0; b < width; b++)
        for (int a = 0; a < height && j + b < right.rows; a++) {
          double total = tile[a][b][0] + tile[a][b][1];
          for (int lane = 2; lane < LANES; lane += 2)
            total += tile[a][b][lane] + tile[a][b][lane + 1];
          row(sum, i + a)[j + b] += sign * total;
        }
    }
  return i;
}

/* sum += sign left rightᵀ. */
static void add_dots(Matrix sum, double sign, Matrix left, Matrix right) {
  int64_t i = dot_bands(4, 2, 0, sum, sign, left, right);
  i = dot_bands(2, 4, i, sum, sign, left, right);
  dot_bands(1, 4, i, sum, sign, left, right);
}

/* Batches of rank-one updates. */

/* Let each row j of `errors` feel the earlier ones: e[j] = (e[j] − Σ (u[j]·d[i]) e[i]) / s[j]. */
static void substitute(Matrix errors, Matrix u, Matrix d, const double *s) {
  double space[BATCH * BATCH];
  Matrix overlaps = cleared(space, BATCH, BATCH);
  if (u.rows > 1) add_dots(overlaps, 1, u, rows(d, 0, d.rows - 1));
  for (int64_t j = 0; j < errors.rows; j++) {
    double *own = row(errors, j);
    for (int64_t i = 0; i < j; i++)
      add_multiple(own, -row(overlaps, j)[i], row(errors, i), errors.columns);
    if (s) scale(own, 1 / s[j], errors.columns);
  }
}

/* For each j in turn and each vector x: e[j] = (e[j] − u[j]·x) / s[j], and x += e[j] d[j]. */
static void correct(Matrix vectors, Matrix u, Matrix d, const double *s, Matrix errors) {
  add_dots(errors, -1, u, vectors);
  substitute(errors, last_columns(u, d.columns), d, s);
  add_product(last_columns(vectors, d.columns), errors.at, 1, errors.stride, d);
}

/* Householder's QR with pivoting. The reflections of a batch reach the root together. */

static void add_squares(double *sums, Matrix m) {
  for (int64_t j = 0; j < m.columns; j += WHOLE) {
    Lanes tile[WHOLE / LANES] = {0};
    for (int64_t i = 0; i < m.rows; i++)
      for (int v = 0; v < WHOLE / LANES; v++)
        tile[v] += AT(row(m, i) + j + v * LANES) * AT(row(m, i) + j + v * LANES);
    for (int v = 0; v < WHOLE / LANES; v++) AT(sums + j + v * LANES) += tile[v];
  }
}

static int64_t heaviest(const double *squares, Matrix weights, double *weight) {
  int64_t best = 0;
  *weight = 0;
  for (int64_t j = 0; j < weights.columns; j++) {
    const double own = squares[j] * weights.at[j] * weights.at[j];
    if (own > *weight) *weight = own, best = j;
  }
  return best;
}

/* Turn x into the b for which (I − b bᵀ) x is a positive multiple of the first unit vector. */
static void make_reflector(double *x, int64_t count) {
  double rest = 0;
  for (int64_t i = 1; i < count; i++) rest += x[i] * x[i];
  const double norm = sqrt(x[0] * x[0] + rest);
  x[0] = x[0] > 0 ? -rest / (x[0] + norm) : x[0] - norm;
  if (x[0] * x[0] + rest > 0) scale(x, sqrt(2) / sqrt(x[0] * x[0] + rest), count);
}

int shorten(Matrix root, Matrix weights, Matrix reflectors, Matrix scratch) {
  const unsigned mode = flush_underflow();
  const int64_t size = root.columns;
  double *squares = scratch.at + BATCH * size, *next = squares + size;
  for (int64_t j = 0; j < size; j++) weights.at[j] *= 1 + j / (4.0 * size);
  int64_t rank = 0;
  for (int64_t count = 1; count; rank += count) {
    Matrix rest = rows(root, rank, root.rows - rank);
    Matrix changes = cleared(scratch.at, BATCH + 1, size); /* and the squares */
    Matrix batch = columns(rows(reflectors, rank, BATCH), rank, rest.rows);
    add_squares(squares, rest);
    double weight, at_first;
    heaviest(squares, weights, &at_first);
    for (count = 0; count < least(BATCH, least(rest.rows, reflectors.rows - rank)); count++) {
      const int64_t pivot = heaviest(squares, weights, &weight);
      if (weight <= 1 || weight < TRUSTED_DROP * at_first) break;
      double *b = row(batch, count), overlaps[BATCH] = {0};
      for (int64_t i = count; i < rest.rows; i++) b[i] = row(rest, i)[pivot];
      for (int64_t k = 0; k < count; k++)
        add_multiple(b + count, row(changes, k)[pivot], row(batch, k) + count, rest.rows - count);
      make_reflector(b + count, rest.rows - count);

      /* The root as it would now be is rest + batchᵀ changes. */
      Matrix change = rows(changes, count, 1);
      add_dots((Matrix){overlaps, 1, count, 0}, 1, rows(reflectors, rank + count, 1),
               rows(reflectors, rank, count));
      add_product(change, b, 0, 1, rest);
      add_product(change, overlaps, 0, 1, rows(changes, 0, count));
      scale(change.at, -1, size);
      Matrix done = {memcpy(next, row(rest, count), size * sizeof *next), 1, size, size};
      add_product(done, batch.at + count, 0, batch.stride, rows(changes, 0, count + 1));
      for (int64_t j = 0; j < size; j++) squares[j] -= next[j] * next[j];
    }
    if (count) add_product(rest, batch.at, 1, batch.stride, rows(changes, 0, count));
  }
  restore_underflow(mode);
  return rank;
}

/* The events. */

static void move(const Events *events, Matrix step, Matrix vectors) {
  const int64_t inputs = events->inputs, size = vectors.columns;
  /* Up to here there are only modes, which most processes do not drive. */
  const int64_t split = events->driving < inputs ? (size - inputs) / WHOLE * WHOLE : 0;
  double old[BATCH][inputs + 1];
  for (int64_t first = 0; first < vectors.rows; first += BATCH) {
    Matrix some = rows(vectors, first, least(BATCH, vectors.rows - first));
    for (int64_t i = 0; i < some.rows; i++) {
      double *vector = row(some, i);
      for (int64_t j = 0; j < inputs; j += 2) memcpy(old[i] + j, vector + size - inputs + j, 16);
      for (int64_t j = 0; j < size; j += LANES) AT(vector + j) *= AT(step.at + j);
    }
    if (split && events->driving)
      add_product(columns(some, 0, split), *old, inputs + 1, 1, rows(step, 2, events->driving));
    if (inputs)
      add_product(last_columns(some, size - split), *old, inputs + 1, 1,
                  last_columns(rows(step, 2, inputs), size - split));
  }
}

/* The rows of some outputs, on the last `size` entries of the state. */
static Matrix rows_at(const Events *events, double share, const int64_t *outputs, int64_t count,
                      int64_t size) {
  Matrix found = {events->scratch.at, count, size, size}, table = last_columns(events->rows, size);
  for (int64_t i = 0; i < count; i++) {
    const double *start = row(table, 2 * outputs[i]), *slope = start + table.stride;
    for (int64_t j = 0; j < size; j += LANES)
      AT(row(found, i) + j) = AT(start + j) + share * AT(slope + j);
  }
  return found;
}

static void add_direct(Matrix sum, double sign, const Events *events, double share,
                       const int64_t *outputs) {
  for (int64_t i = 0; i < sum.rows; i++) {
    const double *start = row(events->direct, 2 * outputs[i]);
    const double *slope = start + events->direct.stride;
    for (int64_t j = 0; j < events->direct.columns; j++)
      row(sum, i)[j] += sign * (start[j] + share * slope[j]);
  }
}

/* Take some readings with the rows h into the root. */
static void contract(Matrix root, Matrix h, Matrix directions, Matrix gains, double *spreads) {
  add_dots(directions, 1, h, root);
  for (int64_t j = 0; j < h.rows; j++) {
    double space[BATCH], *own = row(directions, j);
    Matrix later = rows(directions, j, h.rows - j), overlaps = cleared(space, 1, BATCH);
    add_dots(overlaps, -1, rows(later, 0, 1), later);
    spreads[j] = sqrt(1 - space[0]);
    const double factor = 1 / sqrt(spreads[j] * (1 + spreads[j]));
    scale(own, factor, directions.columns);
    for (int64_t i = 1; i < later.rows; i++)
      add_multiple(row(later, i), space[i] * factor, own, directions.columns);
  }
  add_product(gains, directions.at, directions.stride, 1, root);
  substitute(gains, directions, directions, NULL);
  for (int64_t j = 0; j < h.rows; j++) scale(row(gains, j), -1, gains.columns);
  add_product(root, directions.at, 1, directions.stride, gains);
  for (int64_t j = 0; j < h.rows; j++)
    scale(row(gains, j), -sqrt(1 + 1 / spreads[j]), gains.columns);
}

/* Shorten a root whose reflectors nobody needs, and return its new length. */
static int shorten_on_the_way(const Events *events, Matrix root, double *room) {
  const double *sensitivity = events->sensitivity + events->moves.columns - root.columns;
  Matrix weights = cleared(row(events->scratch, BATCH + 2), 1, root.columns);
  add_squares(weights.at, root);
  for (int64_t j = 0; j < root.columns; j++) {
    const double std = sqrt(weights.at[j]);
    weights.at[j] = fmax(std > UNDERFLOW ? 1 / std : 0, sensitivity[j]) / NEGLIGIBLE;
  }
  Matrix reflectors = cleared(room, least(root.rows, root.columns), whole(root.rows));
  return shorten(root, weights, reflectors, events->scratch);
}

int update_root(const Events *events, int first, int stop, Matrix root, int length, int retraced,
                Matrix directions, Matrix gains, Matrix spreads, Matrix loadings) {
  const unsigned mode = flush_underflow();
  const Marks *start = events->marks + first;
  const int64_t size = root.columns;
  int shortest = length;
  for (const Marks *now = start; now < events->marks + stop; now++) {
    const double share = events->shares[now - events->marks];
    if (now->move < now->move_end) {
      if (!retraced && length >= 2 * least(shortest, size) + WHOLE)
        length = shortest = shorten_on_the_way(events, rows(root, 0, length), directions.at);
      Matrix step = last_columns(rows(events->moves, now->move, now->move_end - now->move), size);
      move(events, step, rows(root, 0, length));
      for (int64_t i = 2 + events->inputs; i < step.rows; i++)
        memcpy(row(root, length++), row(step, i), size * sizeof(double));
    }
    for (int64_t i = now->read; i < now[1].read; i += BATCH) {
      const int64_t count = least(BATCH, now[1].read - i), own = i - start->read;
      Matrix some = retraced ? columns(rows(directions, own, count), 0, whole(length))
                             : cleared(directions.at, count, whole(length));
      contract(rows(root, 0, length), rows_at(events, share, events->read + i, count, size), some,
               rows(gains, own, count), spreads.at + own);
    }
    for (int64_t i = now->asked; i < now[1].asked; i += BATCH) {
      const int64_t count = least(BATCH, now[1].asked - i);
      add_dots(rows(loadings, i - start->asked, count), 1,
               rows_at(events, share, events->asked + i, count, size), rows(root, 0, length));
    }
  }
  restore_underflow(mode);
  return length;
}

void update_means(const Events *events, int first, int stop, Matrix means, Matrix gains,
                  Matrix spreads, Matrix innovations, Matrix values) {
  const unsigned mode = flush_underflow();
  const Marks *start = events->marks + first;
  const int64_t size = means.columns;
  for (const Marks *now = start; now < events->marks + stop; now++) {
    const double share = events->shares[now - events->marks];
    if (now->move < now->move_end) {
      Matrix step = rows(events->moves, now->move, now->move_end - now->move);
      move(events, step, means);
      for (int64_t i = 0; i < events->forcing.rows; i++)
        for (int64_t j = 0; j < size; j += LANES)
          AT(row(means, i) + j) += AT(row(step, 1) + j) * AT(row(events->forcing, i) + j);
    }
    for (int64_t i = now->read; i < now[1].read; i += BATCH) {
      const int64_t count = least(BATCH, now[1].read - i), own = i - start->read;
      add_direct(rows(innovations, own, count), -1, events, share, events->read + i);
      correct(means, rows_at(events, share, events->read + i, count, size),
              rows(gains, own, count), spreads.at + own, rows(innovations, own, count));
    }
    for (int64_t i = now->asked; i < now[1].asked; i += BATCH) {
      Matrix some = rows(values, i - start->asked, least(BATCH, now[1].asked - i));
      add_direct(some, 1, events, share, events->asked + i);
      add_dots(some, 1, rows_at(events, share, events->asked + i, some.rows, size), means);
    }
  }
  restore_underflow(mode);
}

/* x += b (target − b·x) for the directions b from the last to the first. Targets may be absent. */
static void undo(Matrix vectors, Matrix directions, Matrix targets) {
  double space[BATCH * SLAB];
  for (int64_t end = directions.rows; end > 0; end -= BATCH) {
    const int64_t count = least(BATCH, end);
    Matrix some = upside_down(rows(directions, end - count, count));
    Matrix errors = targets.at ? upside_down(rows(targets, end - count, count))
                               : cleared(space, count, vectors.rows);
    correct(vectors, some, some, NULL, errors);
  }
}

void retrace(const Events *events, int first, int stop, Matrix all, int all_length,
             Matrix reflectors, Matrix directions, Matrix loadings, Matrix targets, Matrix values) {
  const unsigned mode = flush_underflow();
  const Marks *start = events->marks + first;
  for (int64_t slab = 0; slab < all.rows; slab += SLAB) {
    Matrix vectors = rows(all, slab, least(SLAB, all.rows - slab)), none = {0};
    undo(vectors, reflectors, none);
    int64_t length = all_length;
    for (const Marks *now = events->marks + stop; now-- > start;) {
      const int64_t read = now->read - start->read, asked = now->asked - start->asked;
      const int64_t readings = now[1].read - now->read, outputs = now[1].asked - now->asked;
      vectors.columns = directions.columns = whole(length);
      add_dots(columns(rows(values, asked, outputs), slab, vectors.rows), 1,
               rows(loadings, asked, outputs), vectors);
      undo(vectors, rows(directions, read, readings),
           targets.rows ? columns(rows(targets, read, readings), slab, vectors.rows) : none);
      length -= now[1].fresh - now->fresh;
    }
  }
  restore_underflow(mode);
}

/* By Givens rotations, a reading at a time. */
void absorb_few(Matrix triangle, Matrix innovations, Matrix errors, Matrix spreads) {
  const unsigned mode = flush_underflow();
  double new[triangle.columns];
  for (int64_t i = 0; i < innovations.rows; i++) {
    memcpy(new, row(innovations, i), sizeof new);
    double cosines = 1;
    for (int64_t j = 0; j < triangle.rows; j++) {
      double *restrict old = row(triangle, j);
      const double norm = sqrt(old[j] * old[j] + new[j] * new[j]);
      const double cosine = old[j] / norm, sine = new[j] / norm;
      old[j] = norm;
      cosines *= cosine;
      for (int64_t k = j + 1; k < triangle.columns; k++) {
        const double before = old[k];
        old[k] = cosine * before + sine * new[k];
        new[k] = cosine * new[k] - sine * before;
      }
    }
    memcpy(row(errors, i), new + triangle.rows, errors.columns * sizeof *new);
    spreads.at[i] /= cosines;
  }
  restore_underflow(mode);
}

/* Turn an output, given for each mean, into its `mean` and the variance due to the constants. */
static double given_record(Matrix triangle, double *output, double *mean) {
  double variance = 0;
  for (int64_t j = 0; j < triangle.rows; j++) {
    const double root = output[j] / row(triangle, j)[j];
    variance += root * root;
    add_multiple(output + j + 1, -root, row(triangle, j) + j + 1, triangle.rows - j);
  }
  *mean = output[triangle.rows];
  return variance;
}

void take_row(const Events *events, Matrix root, int length, Matrix means, Matrix innovations,
              Matrix triangle, Matrix found, Matrix room) {
  const int64_t count = innovations.rows, asked = events->marks[1].asked, own = triangle.columns;
  Matrix directions = rows(room, 0, count), spreads = rows(room, 3 * count, 1);
  Matrix gains = columns(rows(room, count, count), 0, root.columns);
  Matrix errors = columns(rows(room, 2 * count, count), 0, own - triangle.rows);
  Matrix loadings = rows(room, 3 * count + 1, asked), values = rows(loadings, asked, asked + 1);
  update_root(events, 0, 1, root, length, 1, directions, gains, spreads, loadings);
  update_means(events, 0, 1, means, gains, spreads, innovations, values);
  double *mean = row(found, 0), *variance = row(found, 1), *output = row(values, asked);
  for (int64_t j = 0; j < count; j++)
    if (!(spreads.at[j] <= variance[asked + count])) variance[asked + count] = spreads.at[j];
  absorb_few(triangle, innovations, errors, spreads);

  for (int64_t i = 0; i < asked; i++) {
    variance[i] = given_record(triangle, row(values, i), mean + i);
    for (int64_t k = 0; k < root.rows; k++) variance[i] += pow(row(loadings, i)[k], 2);
  }
  for (int64_t j = 0; j < count; j++) {
    double precision = 0;
    memset(output, 0, own * sizeof *output);
    for (int64_t i = j; i < count; i++) {
      precision += pow(row(innovations, i)[own + j], 2);
      add_multiple(output, row(innovations, i)[own + j], row(innovations, i), own);
    }
    variance[asked + j] = precision - given_record(triangle, output, mean + asked + j);
    mean[asked + count] += pow(*row(errors, j), 2);
  }
}
