// Arithmetic on small matrices. Each vector lane holds a matrix of its own.
//
// A matrix is stored as [part][row][column], where an entry has 1, 2 or 4 real parts: it is real,
// complex or a quaternion. PARTS and ORDER describe the transporters that a library is made for.
#include <math.h>

#define SIZE (PARTS * ORDER * ORDER)
#define COLUMN (PARTS * ORDER)
#define LARGEST (SIZE > SCALAR_SIZE ? SIZE : SCALAR_SIZE)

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
