// Arithmetic on small matrices, and on lines of them. Each vector lane holds a matrix of its own.
//
// A matrix is stored as [part][row][column], where an entry has 1, 2 or 4 real parts: it is real,
// complex or a quaternion. PARTS and ORDER describe the transporters that a library is made for.
#include <math.h>

#define SIZE (PARTS * ORDER * ORDER)
#define COLUMN (PARTS * ORDER)
#define LARGEST (SIZE > SCALAR_SIZE ? SIZE : SCALAR_SIZE)
#define MOST 13 // points on a line

// The tables of a line, as in lines.py.
typedef struct {
  int64_t points, base;
  double weight[MOST];
  double slope[MOST][MOST], slope_adjoint[MOST][MOST], modes[MOST][MOST];
  double stiffness[MOST][MOST], compliance[MOST][MOST], divergence[MOST][MOST];
} Rule;

// Take an array from the workspace. The gap keeps arrays off each other's cache sets.
INLINE batch *take(batch **work, int count)
{
  return (*work += count + 5) - (count + 5);
}

// The largest lane, or NaN if there is one.
INLINE double largest(batch x)
{
  double most = 0, sum = 0;
  UNROLLED(l, LANES) most = LANE(x, l) > most ? LANE(x, l) : most, sum += LANE(x, l);
  return sum == sum ? most : sum;
}

INLINE void multiple(int size, batch factor, const batch *x, batch *y, int add)
{
  EACH(i, size) y[i] = add ? y[i] + factor * x[i] : factor * x[i];
}

INLINE batch square(int size, const batch *x)
{
  batch sum = x[0] * x[0];
  EACH(i, size - 1) sum += x[i + 1] * x[i + 1];
  return sum;
}

// c = a b, or c += a b, with either factor perhaps replaced by its adjoint.
INLINE void product(int parts, int rows, int inner, int columns, const batch *a, int a_adjoint,
                    const batch *b, int b_adjoint, batch *restrict c, int add)
{
  // The units 1, i, j and k multiply as e[p] e[q] = signs[p][q] e[p ^ q].
  const int signs[4][4] = {{1, 1, 1, 1}, {1, -1, 1, -1}, {1, -1, -1, 1}, {1, 1, -1, -1}};
  EACH(i, rows) EACH(j, columns) {
    batch sum[4];
    UNROLLED(p, parts) sum[p] = add ? c[(p * rows + i) * columns + j] : ALL(0.0);
    EACH(k, inner) UNROLLED(p, parts) UNROLLED(q, parts) {
      batch x = a_adjoint ? a[(p * inner + k) * rows + i] : a[(p * rows + i) * inner + k];
      batch y = b_adjoint ? b[(q * columns + j) * inner + k] : b[(q * inner + k) * columns + j];
      int sign = signs[p][q] * (a_adjoint && p ? -1 : 1) * (b_adjoint && q ? -1 : 1);
      sum[p ^ q] = sign > 0 ? sum[p ^ q] + x * y : sum[p ^ q] - x * y;
    }
    UNROLLED(p, parts) c[(p * rows + i) * columns + j] = sum[p];
  }
}

#define TIMES(a, a_adjoint, b, b_adjoint, c)                                                      \
  product(PARTS, ORDER, ORDER, ORDER, a, a_adjoint, b, b_adjoint, c, 0)

INLINE void set_identity(int parts, int order, batch *x)
{
  EACH(i, parts * order * order) x[i] = ALL(0.0);
  EACH(i, order) x[i * (order + 1)] = ALL(1.0);
}

// Replace V by exp(X) V, for a skew X whose square norm is at most `bound` in every lane.
INLINE void turn(int parts, int order, double bound, const batch *X, batch *V)
{
  const int size = parts * order * order;
  int halvings = 0;
  double scale = 1, term = 1;
  for (; bound > 1 && halvings < 64; bound /= 4, scale /= 2)
    ++halvings;
  // The even and the odd terms of the series are polynomials in X², which for a phase or a
  // quaternion is a real number.
  batch x[LARGEST], g[LARGEST], spare[LARGEST], x2[LARGEST], power[LARGEST], odd[LARGEST];
  const int real = order == 1 && parts > 1, count = real ? 1 : size;
  multiple(size, ALL(scale), X, x, 0);
  if (real)
    x2[0] = -square(size - 1, x + 1);
  else
    product(parts, order, order, order, x, 0, x, 0, x2, 0);
  set_identity(parts, order, g), set_identity(parts, order, odd);
  EACH(i, count) power[i] = x2[i];
  for (int k = 1; k < 12; ++k) {
    multiple(count, ALL(INVERSE_FACTORIAL[2 * k]), power, g, 1);
    multiple(count, ALL(INVERSE_FACTORIAL[2 * k + 1]), power, odd, 1);
    if (!((term *= bound) * bound * INVERSE_FACTORIAL[2 * k + 2] > 1e-17))
      break;
    product(real ? 1 : parts, order, order, order, power, 0, x2, 0, spare, 0);
    EACH(i, count) power[i] = spare[i];
  }
  if (real)
    multiple(size - 1, odd[0], x + 1, g + 1, 0);
  else
    product(parts, order, order, order, odd, 0, x, 0, g, 1);
  EACH(h, halvings) {
    product(parts, order, order, order, g, 0, g, 0, spare, 0);
    EACH(i, size) g[i] = spare[i];
  }
  product(parts, order, order, order, g, 0, V, 0, spare, 0);
  EACH(i, size) V[i] = spare[i];
}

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

// A batch takes consecutive items of a list, and repeats the last one in its spare lanes.
typedef struct {
  int64_t item[LANES];
  int lanes;
} Items;

INLINE Items items_from(int64_t first, int64_t count)
{
  Items items = {.lanes = count - first < LANES ? count - first : LANES};
  UNROLLED(l, LANES) items.item[l] = first + (l < items.lanes ? l : items.lanes - 1);
  return items;
}

#define EACH_BATCH(items, count)                                                                  \
  for (Items items = items_from(0, count); items.lanes > 0;                                       \
       items = items_from(items.item[0] + LANES, count))

// The rows that column i of a table [item, width] names.
INLINE Items listed(const Items *items, const int32_t *table, int width, int i)
{
  Items rows = {.lanes = items->lanes};
  UNROLLED(l, LANES) rows.item[l] = table[items->item[l] * width + i];
  return rows;
}

// Move `count` numbers of each of these rows, which are `stride` apart, to or from the lanes.
#define MOVER(name, how)                                                                          \
  static void name(const Items *rows, const double *array, int64_t stride, int count, batch *w)   \
  {                                                                                               \
    double *row[LANES];                                                                           \
    UNROLLED(l, LANES) row[l] = (double *)array + rows->item[l] * stride;                         \
    if (how == READ || rows->lanes == LANES)                                                      \
      move(how, row, LANES, count, 1, w);                                                         \
    else                                                                                          \
      EACH(l, rows->lanes) EACH(c, count) row[l][c] = LANE(w[c], l) + (how == ADD ? row[l][c] : 0); \
  }
MOVER(read_rows, READ)
MOVER(write_rows, WRITE)
MOVER(add_rows, ADD)
typedef void Mover(const Items *, const double *, int64_t, int, batch *);

INLINE batch read_numbers(const Items *rows, const double *array)
{
#define NUMBER(l) array[rows->item[l]]
  return FROM_LANES(NUMBER);
}

// Read a line's transporters. That of the base point is the identity, and is not stored.
INLINE void read_line(const Rule *rule, const Items *lines, const double *V, batch *line)
{
  const int r = rule->points - 1, base = rule->base;
  read_rows(lines, V, r * SIZE, base * SIZE, line);
  read_rows(lines, V + base * SIZE, r * SIZE, (r - base) * SIZE, line + (base + 1) * SIZE);
  set_identity(PARTS, ORDER, line + base * SIZE);
  if (IS_ADDITIVE)
    line[base] = ALL(0.0);
}

// Move this library's DIM components of the algebra, for each of a row's `count` entries.
INLINE void move_components(Mover mover, const Items *rows, const double *array, int count, batch *w)
{
  if (DIM == ALGEBRA_DIM)
    mover(rows, array, count * DIM, count * DIM, w);
  else
    EACH(j, count) mover(rows, array + j * ALGEBRA_DIM + FIRST, count * ALGEBRA_DIM, DIM, w + j * DIM);
}

// Add to a line's momenta the gradient by ξ in exp(ξ) V, given the gradient dV by V's entries.
INLINE void push_line(const Rule *rule, const double *scales, const Items *lines, const batch *V,
                      const batch *dV, double *p)
{
  const int r = rule->points - 1;
  batch force[MOST * DIM], x[SIZE];
  EACH(j, r) {
    const int at = (j + (j >= rule->base)) * SIZE;
    if (!IS_ADDITIVE)
      TIMES(dV + at, 0, V + at, 1, x);
    project(scales, IS_ADDITIVE ? dV + at : x, force + j * DIM);
  }
  move_components(add_rows, lines, p, r, force);
}

// Add the weighted squares of the two Legendre modes of a line that the error estimate reads.
INLINE void add_modes(const Rule *rule, double weight, const batch *u, int stride, int width,
                      batch *sums)
{
  batch modes[2 * LARGEST];
  along(rule->modes, 2, rule->points, u, stride, modes, width, width, 0);
  UNROLLED(i, 2) sums[i] += 0.5 * weight * square(width, modes + i * width);
}
