// Evaluation of tensor-product polynomials on a grid, in cells whose sides lie along its axes.
// A cell's values are [PARTS][N0][N][N][WIDTH]. In 2D, axis 0 is a dummy, with N0 = 1.
#include <stdint.h>
#define EACH(i, count) for (int64_t i = 0; i < (count); ++i)

// y = Σ weight[j] x[j], for rows of a given length.
static inline void combine(int n, int length, const double *weight, const double *restrict x,
                           double *restrict y)
{
  EACH(i, length) y[i] = weight[0] * x[i];
  for (int j = 1; j < n; ++j)
    EACH(i, length) y[i] += weight[j] * x[j * length + i];
}

// For each of a cell's axes, `spans` holds its first row of `tables`, its number of grid points,
// and their stride in `out`. Each part is written from its offset on, times its factor, and the
// WIDTH components are `stride` apart.
void on_grid(int64_t cells, const int64_t (*spans)[3][3], const double (*tables)[N],
             const int64_t (*offsets)[PARTS], const double (*factors)[PARTS], int64_t stride,
             const double (*values)[PARTS][N0 * N * N * WIDTH], double *out)
{
  double plane[N * N * WIDTH], line[N * WIDTH], point[WIDTH];
  EACH(c, cells) EACH(part, PARTS) {
    const int64_t(*span)[3] = spans[c];
    EACH(i, span[0][1]) {
      combine(N0, N * N * WIDTH, tables[span[0][0] + i], values[c][part], plane);
      EACH(j, span[1][1]) {
        combine(N, N * WIDTH, tables[span[1][0] + j], plane, line);
        double *row = out + offsets[c][part] + i * span[0][2] + j * span[1][2];
        EACH(k, span[2][1]) {
          combine(N, WIDTH, tables[span[2][0] + k], line, point);
          EACH(a, WIDTH) row[k * span[2][2] + a * stride] = factors[c][part] * point[a];
        }
      }
    }
  }
}
