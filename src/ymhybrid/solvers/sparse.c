// Sparse linear algebra on arrays [row][DIM]. Each matrix entry is read once for all components.
#include <stdint.h>
#include <string.h>

#define EACH(c) for (int c = 0; c < DIM; ++c)
// Work arrays of the triangular sweeps are padded to whole vectors.
#define PADDED (DIM < 3 ? DIM : (DIM + 3) / 4 * 4)
#define PANEL 4
// A sweep is bound by memory, so it asks for values this far ahead.
#define AHEAD 256
#ifdef __GNUC__
#define PREFETCH __builtin_prefetch
#else
#define PREFETCH(address)
#endif

// y += alpha x
void axpy(int64_t rows, double alpha, const double *restrict x, double *restrict y)
{
  for (int64_t i = 0; i < rows * DIM; ++i)
    y[i] += alpha * x[i];
}

// y[target[i]] += x[i]
void scatter_add(int64_t rows, const int32_t *target, const double *restrict x, double *restrict y)
{
  for (int64_t i = 0; i < rows; ++i)
    EACH(c) y[(int64_t)target[i] * DIM + c] += x[i * DIM + c];
}

// y = M x, for M in compressed rows
void multiply(int64_t rows, const int64_t *start, const int32_t *column, const double *value,
              const double *restrict x, double *restrict y)
{
  for (int64_t i = 0; i < rows; ++i) {
    // Two sums hide the latency of an addition.
    double even[DIM] = {0}, odd[DIM] = {0};
    int64_t k = start[i];
    for (; k + 1 < start[i + 1]; k += 2) {
      EACH(c) even[c] += value[k] * x[(int64_t)column[k] * DIM + c];
      EACH(c) odd[c] += value[k + 1] * x[(int64_t)column[k + 1] * DIM + c];
    }
    if (k < start[i + 1])
      EACH(c) even[c] += value[k] * x[(int64_t)column[k] * DIM + c];
    EACH(c) y[i * DIM + c] = even[c] + odd[c];
  }
}

// y[cell] += M[cell] x[cell], for dense matrices [rows][columns]
void add_products(int64_t cells, int64_t rows, int64_t columns, const double *matrix,
                  const double *restrict x, double *restrict y)
{
  for (int64_t cell = 0; cell < cells; ++cell, x += columns * DIM)
    for (int64_t i = 0; i < rows; ++i, matrix += columns, y += DIM) {
      double sum[DIM] = {0};
      for (int64_t j = 0; j < columns; ++j)
        EACH(c) sum[c] += matrix[j] * x[j * DIM + c];
      EACH(c) y[c] += sum[c];
    }
}

// out[i][c] = Σ weight[m][k] x[i][m][c][k], over the modes m and the n = 2 or 3 components k
#define CONTRACT(n)                                                                                \
  for (int64_t i = 0; i < rows; ++i) {                                                             \
    double sum[DIM][n] = {{0}};                                                                    \
    for (int64_t m = 0; m < modes; ++m, x += DIM * n)                                              \
      EACH(c) for (int k = 0; k < n; ++k) sum[c][k] += weight[m * n + k] * x[c * n + k];           \
    EACH(c) out[i * DIM + c] = sum[c][0] + sum[c][1] + (n > 2 ? sum[c][n - 1] : 0);                \
  }

void contract(int64_t rows, int64_t modes, int64_t n, const double *weight,
              const double *restrict x, double *restrict out)
{
  if (n == 2)
    CONTRACT(2)
  else
    CONTRACT(3)
}

// The factor L of L Lᵀ is stored in panels of up to PANEL columns, from column `first[q]`. `value`
// holds each panel by rows: its triangle, with the diagonal inverted, then the rows named in `row`.
#if defined(__GNUC__) && (PADDED & (PADDED - 1)) == 0 && PADDED > 1
typedef double vector __attribute__((vector_size(8 * PADDED), aligned(8)));
#define PARTS 1
#elif defined(__GNUC__) && PADDED % 4 == 0
typedef double vector __attribute__((vector_size(32), aligned(8)));
#define PARTS (PADDED / 4)
#else
typedef double vector;
#define PARTS PADDED
#endif
#define PART(p) for (int p = 0; p < PARTS; ++p)

// With a constant width, a panel's unknowns stay in registers.
#define BY_WIDTH(sweep, q)                                                                         \
  switch (first[q + 1] - first[q]) {                                                               \
  case 1: sweep(1); break;                                                                         \
  case 2: sweep(2); break;                                                                         \
  case 3: sweep(3); break;                                                                         \
  default: sweep(PANEL);                                                                           \
  }

#define FORWARD(width)                                                                             \
  for (int i = 0; i < width; value += ++i)                                                         \
    PART(p) {                                                                                      \
      vector sum = own[i][p];                                                                      \
      for (int j = 0; j < i; ++j)                                                                  \
        sum -= value[j] * x[j][p];                                                                 \
      own[i][p] = x[i][p] = value[i] * sum;                                                        \
    }                                                                                              \
  for (int64_t k = start[q], end = start[q + 1]; k < end; ++k, value += width) {                   \
    PREFETCH(value + AHEAD);                                                                       \
    PART(p) {                                                                                      \
      vector sum = value[0] * x[0][p];                                                             \
      for (int j = 1; j < width; ++j)                                                              \
        sum += value[j] * x[j][p];                                                                 \
      work[row[k]][p] -= sum;                                                                      \
    }                                                                                              \
  }

#define BACKWARD(width)                                                                            \
  for (int j = 0; j < width; ++j)                                                                  \
    PART(p) x[j][p] = own[j][p];                                                                   \
  for (int64_t k = start[q + 1] - 1; k >= start[q]; --k) {                                         \
    value -= width;                                                                                \
    PREFETCH(value - AHEAD);                                                                       \
    for (int j = 0; j < width; ++j)                                                                \
      PART(p) x[j][p] -= value[j] * work[row[k]][p];                                               \
  }                                                                                                \
  for (int i = width - 1; i >= 0; --i) {                                                           \
    value -= i + 1;                                                                                \
    PART(p) {                                                                                      \
      own[i][p] = x[i][p] *= value[i];                                                             \
      for (int j = 0; j < i; ++j)                                                                  \
        x[j][p] -= value[j] * x[i][p];                                                             \
    }                                                                                              \
  }

// work[position[i]] = b[i], then solve with L
void forward(int64_t rows, const int32_t *position, const double *b, int64_t panels,
             const int32_t *first, const int64_t *start, const int32_t *row,
             const double *restrict value, vector (*work)[PARTS])
{
  for (int64_t i = 0; i < rows; ++i)
    memcpy(work[position[i]], b + i * DIM, sizeof(double[DIM]));
  for (int64_t q = 0; q < panels; ++q) {
    vector x[PANEL][PARTS], (*own)[PARTS] = work + first[q];
    BY_WIDTH(FORWARD, q)
  }
}

// Solve with Lᵀ, then out[i] = work[position[i]].
void backward(int64_t rows, const int32_t *position, double *out, int64_t panels,
              const int32_t *first, const int64_t *start, const int32_t *row,
              const double *restrict value, int64_t values, vector (*work)[PARTS])
{
  value += values;
  for (int64_t q = panels - 1; q >= 0; --q) {
    vector x[PANEL][PARTS], (*own)[PARTS] = work + first[q];
    BY_WIDTH(BACKWARD, q)
  }
  for (int64_t i = 0; i < rows; ++i)
    memcpy(out + i * DIM, work[position[i]], sizeof(double[DIM]));
}
