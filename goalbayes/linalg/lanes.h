/* Vectors of doubles, which the compiler maps onto the machine's widest registers.
 *
 * A block of right-hand sides holds one node in each row, so the lanes are right-hand sides.
 */
#ifdef __AVX512F__
enum { LANES = 8, REGISTERS = 32 };
#else
enum { LANES = 4, REGISTERS = 16 };
#endif

typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8)));

/* The LANES doubles from `pointer` on, to read or to assign. */
#define AT(pointer) (*(Lanes *)(pointer))

/* For kernels whose sizes must be constants at each call, so that sums stay in registers. */
#define INLINE static inline __attribute__((always_inline))
