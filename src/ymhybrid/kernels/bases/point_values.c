// Evaluation of piecewise polynomials at scattered points, each in a given cell.
// A cell's values are [PARTS][OUTER][INNER][WIDTH], and a point's basis is outer[i] * inner[j].
#include <stdint.h>

#define ROW (INNER * WIDTH)

// Write the values into out[point][WIDTH][PARTS].
void at_points(int64_t points, const int64_t *cell, const double *outer, const double *inner,
               const double *restrict values, double *restrict out)
{
  for (int64_t p = 0; p < points; ++p)
    for (int part = 0; part < PARTS; ++part) {
      const double *rows = values + (cell[p] * PARTS + part) * OUTER * ROW;
      double sums[ROW] = {0};
      for (int i = 0; i < OUTER; ++i, rows += ROW)
        for (int k = 0; k < ROW; ++k)
          sums[k] += outer[p * OUTER + i] * rows[k];
      for (int a = 0; a < WIDTH; ++a) {
        double sum = 0;
        for (int j = 0; j < INNER; ++j)
          sum += inner[p * INNER + j] * sums[j * WIDTH + a];
        out[(p * WIDTH + a) * PARTS + part] = sum;
      }
    }
}
