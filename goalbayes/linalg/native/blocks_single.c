/* The kernels on blocks of vectors, for blocks in single precision: twice as many fit in a cache
 * line. The matrices stay in double precision, and are rounded as they are read. */
typedef float real;
#define NAMED(name) name##_float32

#include "sparse_rows.h"
#include "substitution.h"
