// Runs a cell kernel on LANES cells at a time, one cell in each lane of a vector.
// The generated code above defines: batch, LANES, kernel(), `inputs` and `output`.

// In memory a field is [dof][component]. Mixed elements are [component][dof] in the kernel.
#define SLOT(f, i, c) ((f).start + ((f).mixed ? (c) * (f).dofs + (i) : (i) * (f).width + (c)))
#define INLINE static inline __attribute__((always_inline))

INLINE int64_t row(const int32_t *dofmap, int dofs, int64_t cell, int i)
{
  return dofmap ? dofmap[cell * dofs + i] : cell * dofs + i;
}

INLINE void gather(field f, const double *restrict values, const int32_t *restrict dofmap,
                   int64_t first, int lanes, batch *restrict w)
{
  for (int lane = 0; lane < lanes; ++lane)
    for (int i = 0; i < f.dofs; ++i) {
      const double *from = values + row(dofmap, f.dofs, first + lane, i) * f.width;
      for (int c = 0; c < f.width; ++c)
        w[SLOT(f, i, c)][lane] = from[c];
    }
}

INLINE void scatter(field f, double *restrict values, const int32_t *restrict dofmap,
                    int64_t first, int lanes, const batch *restrict result, double scale, int add)
{
  for (int lane = 0; lane < lanes; ++lane)
    for (int i = 0; i < f.dofs; ++i) {
      double *to = values + row(dofmap, f.dofs, first + lane, i) * f.width;
      for (int c = 0; c < f.width; ++c)
        to[c] = scale * result[SLOT(f, i, c)][lane] + (add ? to[c] : 0);
    }
}

// The output comes last in `values` and `dofmaps`. A null dofmap means rows of the cell's own.
void assemble(int64_t cells, double **values, const int32_t **dofmaps, double scale, int add)
{
  batch w[INPUT_SIZE] = {0}, result[OUTPUT_SIZE];
  for (int64_t first = 0; first < cells; first += LANES) {
    int lanes = cells - first < LANES ? cells - first : LANES;
#pragma GCC unroll 16
    for (int k = 0; k < INPUTS; ++k)
      gather(inputs[k], values[k], dofmaps[k], first, lanes, w);
    memset(result, 0, sizeof result);
    kernel(result, w);
    if (add)
      scatter(output, values[INPUTS], dofmaps[INPUTS], first, lanes, result, scale, 1);
    else
      scatter(output, values[INPUTS], dofmaps[INPUTS], first, lanes, result, scale, 0);
  }
}
