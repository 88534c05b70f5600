/* The twin of stepper.py for equations that are small or narrow. That file has the mathematics.
 *
 * Derivatives are stored within their envelope, row by row, and are factored without pivoting: they
 * are close to symmetric and positive definite.
 */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "twins.h"

enum { INTEGRAL, FILM, RADIATION, FEEDBACK };
enum { MOST_ITERATIONS = 300, MOST_CUTS = 50, PATIENCE = 10 };
static const double LAST_STEP = 1000, SLOW = 0.1, ORTHOGONAL = 0.1;

/* The rows or the columns of a sparse matrix. */
typedef struct {
    Block starts, indices, values;
} Lines;

typedef struct {
    int64_t kind, points, pieces, level, setting;
} Law;

typedef struct {
    double inertia, shift, reach, stages, tolerance, heat_rows, is_cheap;
} Settings;

typedef struct {
    Lines mass, stiffness, by_point, by_state;
    Block laws, origins, starts, loads, first, last, settings;
} Equation;

/* An equation with its tables, and room to work in. */
typedef struct {
    const Equation *e;
    Settings s;
    Block pieces;
    int64_t n, points, heat, entries;
    const int64_t *first, *last;
    int64_t *row; /* entry (i, j) of an envelope is at row[i] + j */
    double *x, *values, *slopes, *factor, *storing, *vectors;
} Work;

static Work start(const Equation *e, Block pieces) {
    Work w = {e, *(Settings *)e->settings.at, pieces, e->loads.shape[0]};
    w.points = e->by_point.starts.shape[0] - 1, w.heat = w.s.heat_rows;
    w.first = e->first.at, w.last = e->last.at, w.row = malloc(w.n * sizeof(int64_t));
    for (int64_t i = 0; i < w.n; i++) {
        w.row[i] = w.entries - w.first[i];
        w.entries += w.last[i] + 1 - w.first[i];
    }
    w.x = calloc(3 * w.points + 2 * w.entries + 5 * w.n, sizeof(double));
    w.values = w.x + w.points, w.slopes = w.values + w.points, w.factor = w.slopes + w.points;
    w.storing = w.factor + w.entries, w.vectors = w.storing + w.entries;
    return w;
}

static void finish(Work *w) { free(w->x), free(w->row); }

static inline void add_line(const Lines *lines, int64_t line, double factor, double *out) {
    const int64_t *start = (int64_t *)lines->starts.at + line, count = start[1] - start[0];
    const int64_t *index = (int64_t *)lines->indices.at + *start;
    const double *value = (double *)lines->values.at + *start;
    if (count > 4 && index[count - 1] - index[0] == count - 1)
        add(count, factor, value, out + *index);
    else
        for (int64_t k = 0; k < count; k++) out[index[k]] += factor * value[k];
}

/* The laws' values and slopes at a state. */
static void evaluate(Work *w, const double *state, const double *drives) {
    const Equation *e = w->e;
    memset(w->x, 0, w->points * sizeof(double));
    for (int64_t j = 0; j < w->n; j++) add_line(&e->by_state, j, state[j], w->x);
    const double *starts = e->starts.at, *firsts = entry(w->pieces, 0);
    const double *slopes = entry(w->pieces, 1), *areas = entry(w->pieces, 2);
    for (int64_t number = 0, p = 0, low = 0; number < e->laws.shape[0]; number++) {
        Law law = ((Law *)e->laws.at)[number];
        double origin = *entry(e->origins, number), level = law.level < 0 ? 1 : drives[law.level];
        double setting = law.setting < 0 ? 0 : drives[law.setting], other = setting + origin;
        int64_t piece = low, high = low + law.pieces - 1;
        for (int64_t end = p + law.points; p < end; p++) {
            double x = w->x[p], own = x + origin, push = x - setting, by_x = 1;
            while (piece < high && x >= starts[piece + 1]) piece++; /* neighbours are alike */
            while (piece > low && x < starts[piece]) piece--;
            double beyond = x - starts[piece], value = firsts[piece] + slopes[piece] * beyond;
            if (law.kind == INTEGRAL) {
                w->values[p] = areas[piece] + (firsts[piece] + value) * beyond / 2;
                w->slopes[p] = value;
                continue;
            }
            if (law.kind == FEEDBACK) push = -exp(setting * own), by_x = setting * push;
            if (law.kind == RADIATION) {
                double cube = fabs(own * own * own);
                push = own * cube - other * fabs(other * other * other), by_x = 4 * cube;
            }
            w->values[p] = level * value * push;
            w->slopes[p] = level * (slopes[piece] * push + value * by_x);
        }
        low = high + 1;
    }
}

/* out += factor matrix x̃, once the laws have been evaluated at the state. */
static void multiply(Work *w, const Lines *matrix, double factor, const double *state, double *out) {
    for (int64_t j = 0; j < w->n; j++) add_line(matrix, j, factor * state[j], out);
    for (int64_t p = 0; p < w->points; p++) add_line(matrix, w->n + p, factor * w->values[p], out);
}

/* The same for its derivative, and an envelope. */
static void linearise(Work *w, const Lines *matrix, double factor, double *out) {
    const int64_t *starts = matrix->starts.at, *rows = matrix->indices.at;
    const double *values = matrix->values.at;
    for (int64_t j = 0; j < w->n; j++)
        for (int64_t k = starts[j]; k < starts[j + 1]; k++)
            out[w->row[rows[k]] + j] += factor * values[k];
    for (int64_t p = 0; p < w->points; p++)
        for (int64_t k = starts[w->n + p]; k < starts[w->n + p + 1]; k++)
            add_line(&w->e->by_point, p, factor * values[k] * w->slopes[p], out + w->row[rows[k]]);
}

/* The derivative of Q, and the LU factors of that of R, with the inverse of U's diagonal. */
static void factorise(Work *w) {
    memset(w->storing, 0, w->entries * sizeof(double));
    linearise(w, &w->e->mass, w->s.inertia, w->storing);
    memcpy(w->factor, w->storing, w->entries * sizeof(double));
    linearise(w, &w->e->stiffness, w->s.shift, w->factor);
    for (int64_t i = 0; i < w->n; i++) {
        double *own = w->factor + w->row[i];
        for (int64_t j = w->first[i]; j < i; j++) {
            const double *earlier = w->factor + w->row[j];
            own[j] *= earlier[j];
            add(w->last[j] - j, -own[j], earlier + j + 1, own + j + 1);
        }
        own[i] = 1 / own[i];
    }
}

/* In place, for a block of (n, c). */
static inline void solve(Work *w, double *b, int64_t c) {
    for (int64_t i = 0; i < w->n; i++)
        for (int64_t j = w->first[i]; j < i; j++)
            add(c, -w->factor[w->row[i] + j], b + j * c, b + i * c);
    for (int64_t i = w->n - 1; i >= 0; i--) {
        for (int64_t j = i + 1; j <= w->last[i]; j++)
            add(c, -w->factor[w->row[i] + j], b + j * c, b + i * c);
        for (int64_t k = 0; k < c; k++) b[i * c + k] *= w->factor[w->row[i] + i];
    }
}

static double dot(int64_t count, const double *x, const double *y) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++) sum += x[i] * y[i];
    return sum;
}

/* R at `trial`, which is set to state + share × step. */
static void residual(Work *w, const double *drives, const double *known, const double *state,
                     double share, const double *step, double *trial, double *errors) {
    for (int64_t i = 0; i < w->n; i++) trial[i] = state[i] + share * step[i], errors[i] = -known[i];
    evaluate(w, trial, drives);
    multiply(w, &w->e->mass, w->s.inertia, trial, errors);
    multiply(w, &w->e->stiffness, w->s.shift, trial, errors);
}

/* Solves R = 0 in place, and returns whether it could. */
static int stage(Work *w, const double *drives, const double *known, double *state, int *factored) {
    const int64_t n = w->n, heat = w->heat;
    double *errors = w->vectors + 2 * n, *step = errors + n, *trial = step + n, before = INFINITY;
    residual(w, drives, known, state, 0, state, trial, errors);
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        if (!*factored) factorise(w);
        for (int64_t i = 0; i < n; i++) step[i] = -errors[i];
        solve(w, step, 1);
        double size = 0, share = 1, descent = dot(heat, step, errors);
        if (!isfinite(descent)) return 0;
        for (int64_t i = 0; i < heat; i++) size = fabs(step[i]) > size ? fabs(step[i]) : size;
        double rate = iteration && size < before ? size / before : 1;
        if (size < LAST_STEP * w->s.tolerance &&
            (size * rate < w->s.tolerance || iteration > PATIENCE)) {
            add(n, 1, step, state);
            *factored = !w->s.is_cheap;
            return 1;
        }
        double squares = dot(heat, errors, errors), low = 0, high = 1;
        residual(w, drives, known, state, 1, step, trial, errors);
        if (iteration && !(4 * dot(heat, errors, errors) < squares)) {
            if (descent > 0) {
                for (int64_t i = 0; i < n; i++) step[i] = -step[i];
                residual(w, drives, known, state, 1, step, trial, errors);
            }
            for (int cut = 0; cut < MOST_CUTS; cut++) {
                double slope = dot(heat, step, errors) / fabs(descent);
                if (slope <= ORTHOGONAL && (share == 1 || slope >= -ORTHOGONAL)) break;
                *(slope < 0 ? &low : &high) = share;
                share = (low + high) / 2;
                residual(w, drives, known, state, share, step, trial, errors);
            }
        }
        *factored = !(w->s.is_cheap || share < 1 || (iteration && rate > SLOW));
        memcpy(state, trial, n * sizeof(double));
        before = size;
    }
    return 0;
}

/* Fills the course of the states from its first row, and returns how many rows hold. */
int advance(const Equation *e, Block pieces, Block drives, Block states) {
    Work w = start(e, pieces);
    double *base = w.vectors, *known = base + w.n;
    int row = 1, factored = 0;
    for (; row < states.shape[0]; row++) {
        double *state = memcpy(entry(states, row), entry(states, row - 1), w.n * sizeof(double));
        double reach = (row - 1) % (int)w.s.stages ? w.s.reach : 1;
        evaluate(&w, state, entry(drives, row - 1));
        for (int64_t i = 0; i < w.n; i++) base[i] *= 1 - reach;
        multiply(&w, &e->mass, reach * w.s.inertia, state, base);
        for (int64_t i = 0; i < w.n; i++)
            known[i] =
                base[i] + w.s.shift * dot(drives.shape[1], entry(e->loads, i), entry(drives, row));
        if (!stage(&w, entry(drives, row), known, state, &factored)) break;
    }
    finish(&w);
    return row;
}

void carry(const Equation *e, Block pieces, Block drives, Block states, Block forcing, Block first,
           Block found, int64_t lasting) {
    Work w = start(e, pieces);
    const int64_t n = w.n, c = first.shape[1], stages = w.s.stages, forced = forcing.shape[2];
    double *base = calloc(n * c + 1, sizeof(double));
    evaluate(&w, entry(states, 0), entry(drives, 0));
    linearise(&w, &e->mass, w.s.inertia, w.storing);
    for (int64_t row = 0; row < forcing.shape[0]; row++) {
        double *changes = entry(found, row / stages), reach = row % stages ? w.s.reach : 1;
        if (row % stages == 0) memcpy(changes, first.at, n * c * sizeof(double));
        for (int64_t i = 0; row && row % stages == 0 && i < n; i++)
            memcpy(changes + i * c, changes + (i - n) * c, lasting * sizeof(double));
        for (int64_t i = 0; i < n * c; i++) base[i] *= 1 - reach;
        for (int64_t i = 0; i < n; i++)
            for (int64_t j = w.first[i]; j <= w.last[i]; j++)
                add(c, reach * w.storing[w.row[i] + j], changes + j * c, base + i * c);
        memcpy(changes, base, n * c * sizeof(double));
        for (int64_t i = 0; i < n; i++)
            add(forced, 1, entry(forcing, row) + i * forced, changes + i * c);
        evaluate(&w, entry(states, row + 1), entry(drives, row + 1));
        factorise(&w);
        solve(&w, changes, c);
    }
    free(base);
    finish(&w);
}
