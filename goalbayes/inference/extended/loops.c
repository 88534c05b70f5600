/* The twins of the functions in loops.py, which says what they do. */

#include <stdlib.h>
#include <string.h>

#include "twins.h"

#define EACH_READING(reading, step)                                                                \
    for (int64_t reading = ((int64_t *)starts.at)[step]; reading < ((int64_t *)starts.at)[step + 1]; \
         reading++)
#define EACH_READING_BACKWARD(reading, step)                                                       \
    for (int64_t reading = ((int64_t *)starts.at)[step + 1] - 1;                                   \
         reading >= ((int64_t *)starts.at)[step]; reading--)

/* out (rows, c) = A b, where entry (i, j) of A is a[i * down + j * across], and b is (inner, c). */
static void product(int64_t rows, int64_t inner, int64_t c, const double *a, int64_t down,
                    int64_t across, const double *b, double *out) {
    memset(out, 0, rows * c * sizeof(double));
    for (int64_t i = 0; i < rows; i++) {
        double *restrict own = out + i * c;
        int64_t j = 0;
        for (; j + 4 <= inner; j += 4) { /* four rows of b at once, to store less often */
            const double *f = a + i * down + j * across, *x = b + j * c;
            double f0 = f[0], f1 = f[across], f2 = f[2 * across], f3 = f[3 * across];
            for (int64_t k = 0; k < c; k++)
                own[k] += (f0 * x[k] + f1 * x[c + k]) + (f2 * x[2 * c + k] + f3 * x[3 * c + k]);
        }
        for (; j < inner; j++) add(c, a[i * down + j * across], b + j * c, own);
    }
}

/* The first rows and columns of `from` (any, stride), transposed. */
static void transpose(int64_t rows, int64_t columns, const double *from, int64_t stride, double *to) {
    for (int64_t i = 0; i < rows; i++)
        for (int64_t j = 0; j < columns; j++) to[j * rows + i] = from[i * stride + j];
}

static double *move_of(Block moves, int64_t step) { return entry(moves, step % moves.shape[0]); }

void filter_covariances(Block moves, Block rows, Block starts, Block gains, Block variances,
                        Block kept) {
    const int64_t n = moves.shape[1], size = moves.shape[2], area = size * size;
    double *covariance = calloc(3 * area + size + 1, sizeof(double));
    double *half = covariance + area, *turned = half + area, *crossing = turned + area;
    for (int64_t step = 0; step < starts.shape[0] - 1; step++) {
        for (int64_t i = n; i < size; i++) covariance[i * size + i] = 1;
        EACH_READING(reading, step) {
            double *row = entry(rows, reading), *gain = entry(gains, reading), variance = 1;
            product(1, size, size, row, 0, 1, covariance, crossing);
            for (int64_t i = 0; i < size; i++) variance += row[i] * crossing[i];
            for (int64_t i = 0; i < size; i++) {
                gain[i] = crossing[i] / variance;
                add(size, -gain[i], crossing, covariance + i * size);
            }
            *entry(variances, reading) = variance;
        }
        memcpy(entry(kept, step % kept.shape[0]), covariance, area * sizeof(double));
        product(n, size, size, move_of(moves, step), size, 1, covariance, half);
        transpose(n, size, half, size, turned);
        product(n, size, n, move_of(moves, step), size, 1, turned, half);
        memset(covariance, 0, area * sizeof(double));
        for (int64_t i = 0; i < n; i++)
            for (int64_t j = 0; j < n; j++)
                covariance[i * size + j] = (half[i * n + j] + half[j * n + i]) / 2;
    }
    free(covariance);
}

void smooth_covariances(Block moves, Block rows, Block starts, Block gains, Block variances,
                        Block kept) {
    const int64_t n = moves.shape[1], size = moves.shape[2], area = size * size;
    double *information = calloc(3 * area + size + 1, sizeof(double));
    double *left = information + area, *both = left + area, *half = both + area;
    for (int64_t step = starts.shape[0] - 2; step >= 0; step--) {
        double *move = move_of(moves, step), *covariance = entry(kept, step);
        product(n, n, size, information, size, 1, move, left);
        product(size, n, size, move, 1, size, left, information);
        product(size, size, size, covariance, size, 1, information, left);
        product(size, size, size, left, size, 1, covariance, both);
        add(area, -1, both, covariance);
        EACH_READING_BACKWARD(reading, step) {
            double *row = entry(rows, reading), *gain = entry(gains, reading);
            double weight = 1 / *entry(variances, reading);
            product(1, size, size, gain, 0, 1, information, half);
            for (int64_t i = 0; i < size; i++) weight += gain[i] * half[i];
            for (int64_t i = 0; i < size; i++) half[i] = weight / 2 * row[i] - half[i];
            for (int64_t i = 0; i < size; i++) {
                add(size, half[i], row, information + i * size);
                add(size, row[i], half, information + i * size);
            }
        }
    }
    free(information);
}

void filter_means(Block moves, Block rows, Block starts, Block gains, Block means, Block values) {
    const int64_t n = moves.shape[1], size = moves.shape[2], c = values.shape[1];
    double *moved = calloc(size * c + c + 1, sizeof(double)), *expected = moved + size * c;
    for (int64_t step = 0; step < starts.shape[0] - 1; step++) {
        EACH_READING(reading, step) {
            product(1, size, c, entry(rows, reading), 0, 1, means.at, expected);
            add(c, -1, expected, entry(values, reading));
            for (int64_t i = 0; i < size; i++)
                add(c, entry(gains, reading)[i], entry(values, reading), entry(means, i));
        }
        product(n, size, c, move_of(moves, step), size, 1, means.at, moved);
        memcpy(means.at, moved, size * c * sizeof(double));
    }
    free(moved);
}

void retrace(Block moves, Block rows, Block starts, Block gains, Block weights, Block adjoint,
             Block fresh) {
    const int64_t n = moves.shape[1], size = moves.shape[2], c = weights.shape[1];
    double *moved = calloc(size * c + c + 1, sizeof(double)), *excess = moved + size * c;
    for (int64_t step = starts.shape[0] - 2; step >= 0; step--) {
        product(size, n, c, move_of(moves, step), 1, size, adjoint.at, moved);
        memcpy(adjoint.at, moved, size * c * sizeof(double));
        EACH_READING_BACKWARD(reading, step) {
            product(1, size, c, entry(gains, reading), 0, 1, adjoint.at, excess);
            add(c, -1, entry(weights, reading), excess);
            for (int64_t i = 0; i < size; i++)
                add(c, -entry(rows, reading)[i], excess, entry(adjoint, i));
        }
        memcpy(entry(fresh, step), entry(adjoint, n), (size - n) * c * sizeof(double));
    }
    free(moved);
}

void run_paths(Block moves, Block states) {
    const int64_t n = moves.shape[1], size = moves.shape[2];
    for (int64_t step = 0; step < states.shape[0] - 1; step++)
        product(n, size, states.shape[2], move_of(moves, step), size, 1, entry(states, step),
                entry(states, step + 1));
}
