/* The kernels on blocks of vectors, for blocks in double precision. */
typedef double real;
#define NAMED(name) name##_float64

#include "sparse_rows.h"
#include "substitution.h"

/* The vector operations of CG. They take blocks of whole vectors, up to WIDEST columns, and a
 * number for each column. */

void column_products(int rows, int count, const double *x, const double *y, double *products) {
  Lanes sums[WIDEST / LANES] = {0};
  for (size_t i = 0; i < (size_t)rows * count; i += count)
    for (int v = 0; v < WIDEST / LANES; v++)
      if (v * LANES < count) sums[v] += AT(x + i + v * LANES) * AT(y + i + v * LANES);
  for (int v = 0; v * LANES < count; v++) AT(products + v * LANES) = sums[v];
}

/* y = a x + b y. */
void combine_columns(int rows, int count, const double *a, const double *x, const double *b,
                     double *y) {
  for (size_t i = 0; i < (size_t)rows * count; i += count)
    for (int c = 0; c < count; c += LANES)
      AT(y + i + c) = AT(a + c) * AT(x + i + c) + AT(b + c) * AT(y + i + c);
}
