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
// If it is stored in batches, as the workspace is, each batch has `dofs` vectors of it.
typedef struct {
  double *values;
  const int32_t *dofmap;
  int64_t dofs, add;
  double scale;
} Operand;

typedef struct {
  batch *work;
  const Operand *operands;
  int64_t index, cell[LANES];
  int lanes; // how many are in use; the others repeat the last cell
} Batch;

// A step of a program. Its arguments are places of buffers, sizes and pointers.
#define STEP(name) void name(const Batch *b, const int64_t *arg)

// A place's low half is an offset. Its high half is 0 for `work`, or an operand stored in batches.
INLINE batch *buffer_at(const Batch *b, int64_t place)
{
  if (!(place >> 32))
    return b->work + place;
  const Operand *f = b->operands + (place >> 32);
  return (batch *)f->values + b->index * f->dofs + (uint32_t)place;
}

// The factor on what a step adds to a buffer. Operand 0, and so the workspace, has the factor 1.
INLINE double scale_at(const Batch *b, int64_t place) { return b->operands[place >> 32].scale; }
