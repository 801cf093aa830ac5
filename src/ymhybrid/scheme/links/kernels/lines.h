// Applying a line's tables to the values at its points.
#define MOST 13 // points on a line

// A matrix that commutes with reversing a line, up to a sign, as its parts that act on the sums and
// on the differences of opposite points. That halves the multiplications.
typedef struct {
  double even[MOST][MOST], odd[MOST][MOST];
} Mirrored;

// The tables of a line, as in lines.py.
typedef struct {
  int64_t points, base;
  double weight[MOST];
  Mirrored slope, slope_adjoint, stiffness;
  double modes[MOST][MOST], ends[MOST][MOST];
  double compliance[MOST][MOST], to_E[MOST][MOST], divergence[MOST][MOST];
} Rule;

INLINE void block_along(const double table[][MOST], int rows, int columns, const batch *in,
                        int in_stride, batch *restrict out, int out_stride, int width, int add)
{
  batch sums[4][4];
  UNROLLED(i, rows) UNROLLED(a, width) sums[i][a] = add ? out[i * out_stride + a] : ALL(0.0);
  EACH(k, columns)
    UNROLLED(i, rows) UNROLLED(a, width) sums[i][a] += table[i][k] * in[k * in_stride + a];
  UNROLLED(i, rows) UNROLLED(a, width) out[i * out_stride + a] = sums[i][a];
}

// Apply a table along a line whose points each hold `width` numbers, in blocks that fit registers.
INLINE void along(const double table[][MOST], int rows, int columns, const batch *in,
                  int in_stride, batch *out, int out_stride, int width, int add)
{
  const int wide = width % 4 == 0 ? 4 : width % 3 == 0 ? 3 : width % 2 == 0 ? 2 : 1;
  const int high = LANES == 8 || wide < 4 ? 4 : 2;
#define BLOCK(count)                                                                              \
  block_along(table + i, count, columns, in + a, in_stride, out + i * out_stride + a, out_stride, \
              wide, add), i += count
  _Pragma("GCC unroll 1") for (int a = 0; a < width; a += wide) {
    int i = 0;
    while (i + high <= rows)
      BLOCK(high);
    if (high > 2 && i + 2 <= rows)
      BLOCK(2);
    if (i < rows)
      BLOCK(1);
  }
}

INLINE void block_mirrored(const Mirrored *table, int sign, int n, int first, int rows,
                           batch factor, const batch *in, int in_stride, batch *restrict out,
                           int out_stride, int width, int add)
{
  batch even[2][4], odd[2][4];
  UNROLLED(i, rows) UNROLLED(a, width) even[i][a] = odd[i][a] = ALL(0.0);
  EACH(k, (n + 1) / 2) UNROLLED(a, width) {
    const batch x = in[k * in_stride + a], y = in[(n - 1 - k) * in_stride + a];
    UNROLLED(i, rows) {
      even[i][a] += table->even[first + i][k] * (x + y);
      odd[i][a] += table->odd[first + i][k] * (x - y);
    }
  }
  UNROLLED(i, rows) UNROLLED(a, width) {
    batch *near = out + (first + i) * out_stride + a;
    batch *far = out + (n - 1 - first - i) * out_stride + a;
    const batch x = factor * (even[i][a] + odd[i][a]), y = sign * factor * (even[i][a] - odd[i][a]);
    const batch near_sum = add ? *near + x : x, far_sum = add ? *far + y : y;
    *near = near_sum, *far = far_sum; // these are the same at a middle point
  }
}

// Do as `along` does, with a square table and a factor.
INLINE void mirrored(const Mirrored *table, int sign, int n, batch factor, const batch *in,
                     int in_stride, batch *out, int out_stride, int width, int add)
{
  const int wide = width % 4 == 0 && LANES == 8 ? 4 : width % 3 == 0 ? 3 : width % 2 == 0 ? 2 : 1;
  _Pragma("GCC unroll 1") for (int a = 0; a < width; a += wide) {
    int i = 0;
    for (; i + 2 <= (n + 1) / 2; i += 2)
      block_mirrored(table, sign, n, i, 2, factor, in + a, in_stride, out + a, out_stride, wide,
                     add);
    if (i < (n + 1) / 2)
      block_mirrored(table, sign, n, i, 1, factor, in + a, in_stride, out + a, out_stride, wide,
                     add);
  }
}

// Add the weighted squares of a slope's two highest Legendre modes, and of the two below those.
INLINE void add_modes(const Rule *rule, double weight, const batch *u, int stride, int width,
                      batch *sums)
{
  batch modes[4 * LARGEST];
  along(rule->modes, 4, rule->points, u, stride, modes, width, width, 0);
  UNROLLED(i, 2) sums[i] += 0.5 * weight * square(2 * width, modes + 2 * i * width);
}
