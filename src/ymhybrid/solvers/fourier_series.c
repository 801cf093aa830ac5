// Interpolation from a periodic grid [n0][n1][n2][COUNT] by a separable kernel, W nodes wide.
// In 2D, axis 0 is a dummy, with W0 = 1.
//
// The sum is taken one axis at a time. Partial sums are kept while the points' first coordinates
// stay the same, so the sorted points of rectangular cells cost about W operations each, not W³.
#include <stdint.h>
#define EACH(i, count) for (int64_t i = 0; i < (count); ++i)

typedef struct {
  double value[COUNT];
  double stamp; // identifies the coordinates that the value is for
} Sum;

static inline int64_t wrapped(int64_t i, int64_t n) { return i < n ? i : i - n; }

static inline void add(double *restrict sum, double weight, const double *restrict x)
{
  EACH(c, COUNT) sum[c] += weight * x[c];
}

// A point's coordinate along each axis is a row of `first`, its first node, and of `weights`.
// `plane` [n1][n2] and `line` [n2] are workspace, whose stamps must be under `stamp`.
void interpolate(int64_t points, const int64_t (*rows)[3], const int64_t *first,
                 const double (*weights)[W], const int64_t *n, const double (*grid)[COUNT],
                 double stamp, Sum *plane, Sum *line, double (*out)[COUNT])
{
  const int64_t area = n[1] * n[2];
  double of_plane = 0, of_line = 0;
  EACH(p, points) {
    const int64_t x = rows[p][0], y = rows[p][1], z = rows[p][2];
    if (!p || x != rows[p - 1][0])
      of_plane = of_line = stamp + p;
    else if (y != rows[p - 1][1])
      of_line = stamp + p;
    EACH(k, W) {
      const int64_t node2 = wrapped(first[z] + k, n[2]);
      if (line[node2].stamp != of_line) {
        Sum along = {{0}, of_line};
        EACH(j, W) {
          const int64_t node = wrapped(first[y] + j, n[1]) * n[2] + node2;
          if (plane[node].stamp != of_plane) {
            Sum across = {{0}, of_plane};
            EACH(i, W0)
              add(across.value, weights[x][i], grid[wrapped(first[x] + i, n[0]) * area + node]);
            plane[node] = across;
          }
          add(along.value, weights[y][j], plane[node].value);
        }
        line[node2] = along;
      }
      add(out[p], weights[z][k], line[node2].value);
    }
  }
}
