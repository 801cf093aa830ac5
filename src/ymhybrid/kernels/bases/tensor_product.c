// Sum factorisation: steps along one axis of a cube with N Gauss points to a side. Arrays are
// [outer][N][inner], and their traces on the two facets normal to that axis are [outer][inner].
//
// The points are symmetric, so the even-odd decomposition halves the multiplications. Every step's
// first three arguments are outer, inner and its table of coefficients.

#define HALF (N / 2)
#define UPPER ((N + 1) / 2) // an even part has the middle point too
#define LINES                                                                                      \
  const int64_t outer = arg[0], inner = arg[1];                                                    \
  const double *restrict table = (const double *)arg[2];                                           \
  for (int64_t o = 0; o < outer; ++o)                                                              \
    for (int64_t side = o * inner, at = N * side, end = side + inner; side < end; ++side, ++at)

INLINE void split(const batch *u, int64_t stride, batch even[UPPER], batch odd[UPPER])
{
  UNROLLED(i, HALF) {
    batch first = u[i * stride], last = u[(N - 1 - i) * stride];
    even[i] = last + first, odd[i] = last - first;
  }
  if (N % 2)
    even[HALF] = u[HALF * stride], odd[HALF] = ALL(0.0);
}

// Evaluate u on the two facets. Arguments: u, and its traces on the low and the high facet.
STEP(traces)
{
  const batch *restrict u = b->work + arg[3];
  batch *restrict low = b->work + arg[4], *restrict high = b->work + arg[5];
  LINES {
    batch even[UPPER], odd[UPPER];
    split(u + at, inner, even, odd);
    batch mean = table[0] * even[0], slope = table[UPPER] * odd[0];
    UNROLLED(j, UPPER - 1) mean += table[j + 1] * even[j + 1];
    UNROLLED(j, HALF - 1) slope += table[UPPER + j + 1] * odd[j + 1];
    low[side] = mean - slope, high[side] = mean + slope;
  }
}

// Lift the facets' values, and add u's derivative if `derive`. Row i of the table holds two weights
// for the facets' values, then the weights for u's even part and for its odd part.
INLINE void differentiate(int derive, int add, const Batch *b, const int64_t *arg)
{
  const batch *restrict u = b->work + arg[3];
  const batch *restrict low = b->work + arg[4], *restrict high = b->work + arg[5];
  batch *restrict out = b->work + arg[6];
  LINES {
    batch even[UPPER], odd[UPPER], sum = high[side] + low[side], gap = high[side] - low[side];
    if (derive)
      split(u + at, inner, even, odd);
    UNROLLED(i, UPPER) {
      const double *row = table + i * (2 + 2 * UPPER);
      batch from_even = row[0] * sum, from_odd = row[1] * gap;
      UNROLLED(j, derive ? UPPER : 0) from_even += row[2 + j] * even[j];
      UNROLLED(j, derive ? HALF : 0) from_odd += row[2 + UPPER + j] * odd[j];
      batch *first = out + at + i * inner, *last = out + at + (N - 1 - i) * inner;
      if (i == HALF) {
        *first = add ? *first + from_odd : from_odd;
      } else {
        *first = add ? *first + (from_odd + from_even) : from_odd + from_even;
        *last = add ? *last + (from_odd - from_even) : from_odd - from_even;
      }
    }
  }
}

// Arguments: u, the values to lift from the low and the high facet, and the result.
STEP(set_derivative) { differentiate(1, 0, b, arg); }
STEP(add_derivative) { differentiate(1, 1, b, arg); }
STEP(add_lift) { differentiate(0, 1, b, arg); }

// Remove u's highest Legendre mode. The table holds the weights that extract it, then its values.
STEP(trim)
{
  batch *restrict u = b->work + arg[3];
  LINES {
    batch line[N], part[2] = {ALL(0.0), ALL(0.0)};
    UNROLLED(i, N) line[i] = u[at + i * inner], part[i % 2] += table[i] * line[i];
    UNROLLED(i, N) u[at + i * inner] = line[i] - table[N + i] * (part[0] + part[1]);
  }
}
