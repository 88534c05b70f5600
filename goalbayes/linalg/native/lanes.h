/* Vectors of the type `real`, which the compiler maps onto the machine's registers.
 *
 * A block of right-hand sides holds one node in each row, so the lanes are right-hand sides.
 */
#pragma once

#ifdef __AVX512F__
enum { LANES = 8, REGISTERS = 32 };
#elif defined __AVX__
enum { LANES = 32 / sizeof(real), REGISTERS = 16 };
#else /* a vector that is wider than a register would be kept in memory, at ten times the cost */
enum { LANES = 16 / sizeof(real), REGISTERS = 16 };
#endif

typedef real Lanes __attribute__((vector_size(sizeof(real) * LANES), aligned(sizeof(real))));

/* The LANES numbers from `pointer` on, to read or to assign. */
#define AT(pointer) (*(Lanes *)(pointer))

/* For kernels whose sizes must be constants at each call, so that sums stay in registers. */
#define INLINE static inline __attribute__((always_inline))

/* The response to a point load soon falls below the range of single precision, and x86
 * processors are slow on such numbers. Between these two calls they count as zero. */
#ifdef __SSE2__
#include <xmmintrin.h>
INLINE unsigned flush_underflow(void) {
  unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
  return mode;
}
INLINE void restore_underflow(unsigned mode) { _mm_setcsr(mode); }
#else
INLINE unsigned flush_underflow(void) { return 0; }
INLINE void restore_underflow(unsigned mode) { (void)mode; }
#endif
