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

// For each of a cell's axes, `spans` holds its first row of `tables`, and its number of points.
// Each part becomes the component along one of the grid's `axes`, times its factor.
void on_grid(int64_t cells, const int64_t (*spans)[3][2], const double (*tables)[N],
             const int64_t (*axes)[PARTS], const double (*factors)[PARTS],
             const double (*values)[PARTS][N0 * N * N * WIDTH], double (*out)[PARTS][WIDTH])
{
  double plane[N * N * WIDTH], line[N * WIDTH], point[WIDTH];
  EACH(c, cells) {
    const int64_t(*span)[2] = spans[c];
    EACH(part, PARTS) EACH(i, span[0][1]) {
      combine(N0, N * N * WIDTH, tables[span[0][0] + i], values[c][part], plane);
      EACH(j, span[1][1]) {
        combine(N, N * WIDTH, tables[span[1][0] + j], plane, line);
        double(*row)[PARTS][WIDTH] = out + (i * span[1][1] + j) * span[2][1];
        EACH(k, span[2][1]) {
          combine(N, WIDTH, tables[span[2][0] + k], line, point);
          EACH(a, WIDTH) row[k][axes[c][part]][a] = factors[c][part] * point[a];
        }
      }
    }
    out += span[0][1] * span[1][1] * span[2][1];
  }
}
