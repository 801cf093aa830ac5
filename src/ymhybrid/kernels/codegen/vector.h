// SIMD types and macros. Kernels run on a batch of cells at a time, one cell in each vector lane.
#include <stdint.h>

#if defined(PORTABLE)
#define LANES 1
#define FROM_LANES(f) f(0)
#define INLINE static inline
typedef double batch;
#else
// FROM_LANES builds a vector in a register, since one that is stored in parts is slow to load.
#if defined(__AVX512F__)
#define LANES 8
#define FROM_LANES(f) ((batch){f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)})
#else
#define LANES 4
#define FROM_LANES(f) ((batch){f(0), f(1), f(2), f(3)})
#endif
#define INLINE static inline __attribute__((always_inline))
typedef double batch __attribute__((vector_size(8 * LANES)));
#endif

// Each library states its width, so that the linker can refuse to mix them.
int vector_width(void) { return LANES; }

#define LANE(vector, l) (((double *)&(vector))[l])
#define EACH(i, count) for (int i = 0; i < (count); ++i)
#define UNROLLED(i, count) _Pragma("GCC unroll 32") EACH(i, count)
#define ALL(number) ((number) - (batch){0})

// A kernel's input or output array. A cell has `dofs` rows of it with a dofmap, and otherwise one.
typedef struct {
  double *values;
  const int32_t *dofmap;
  int64_t dofs, add;
  double scale;
} Operand;

typedef struct {
  batch *work;
  const Operand *operands;
  int64_t cell[LANES];
  int lanes; // how many are in use; the others repeat the last cell
} Batch;

// A step of a program. Its arguments are offsets into `work`, sizes and pointers.
#define STEP(name) void name(const Batch *b, const int64_t *arg)
