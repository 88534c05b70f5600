/* An array of NumPy in C's order, as twins.py passes it. Axes that it lacks have length 1. */

#include <stdint.h>

typedef struct {
    void *at;
    int64_t shape[3];
} Block;

/* Where entry `index` of the first axis starts, in an array of doubles. */
static inline double *entry(Block block, int64_t index) {
    return (double *)block.at + index * block.shape[1] * block.shape[2];
}

/* y += factor x */
static inline void add(int64_t count, double factor, const double *restrict x, double *restrict y) {
    if (factor != 0)
        for (int64_t i = 0; i < count; i++) y[i] += factor * x[i];
}
