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

// Evaluate a line on the two facets, by weights for its even part and then for its odd part.
INLINE void extrapolate(const double *weight, const batch *even, const batch *odd, batch *low,
                        batch *high)
{
  batch mean = weight[0] * even[0], slope = weight[UPPER] * odd[0];
  UNROLLED(j, UPPER - 1) mean += weight[j + 1] * even[j + 1];
  UNROLLED(j, HALF - 1) slope += weight[UPPER + j + 1] * odd[j + 1];
  *low = mean - slope, *high = mean + slope;
}

// Arguments: u, and its traces on the low and the high facet.
STEP(traces)
{
  const batch *restrict u = buffer_at(b, arg[3]);
  batch *restrict low = b->work + arg[4], *restrict high = b->work + arg[5];
  LINES {
    batch even[UPPER], odd[UPPER];
    split(u + at, inner, even, odd);
    extrapolate(table, even, odd, low + side, high + side);
  }
}

enum { DERIVE = 1, LIFT = 2, TRACE = 4, ADD = 8 };
#define ROW (2 + 2 * UPPER)

// Sum u's derivative and the lifting of the facets' values, or set those to u's traces. Row i of the
// table holds two weights for the facets' values, then those for u's even part and for its odd part.
// The weights of the traces follow. Arguments: u, the low and the high facet, and the result.
INLINE void differentiate(int parts, const Batch *b, const int64_t *arg)
{
  const batch *restrict u = buffer_at(b, arg[3]);
  batch *restrict low = b->work + arg[4], *restrict high = b->work + arg[5];
  batch *restrict out = buffer_at(b, arg[6]);
  const double scale = scale_at(b, arg[6]);
  LINES {
    batch even[UPPER], odd[UPPER], sum, gap;
    if (parts & DERIVE)
      split(u + at, inner, even, odd);
    if (parts & LIFT)
      sum = high[side] + low[side], gap = high[side] - low[side];
    if (parts & TRACE)
      extrapolate(table + UPPER * ROW, even, odd, low + side, high + side);
    UNROLLED(i, UPPER) {
      const double *row = table + i * ROW;
      batch from_even = ALL(0.0), from_odd = ALL(0.0);
      if (parts & LIFT)
        from_even = row[0] * sum, from_odd = row[1] * gap;
      if (parts & DERIVE) {
        UNROLLED(j, UPPER) from_even += row[2 + j] * even[j];
        UNROLLED(j, HALF) from_odd += row[2 + UPPER + j] * odd[j];
      }
      batch *first = out + at + i * inner, *last = out + at + (N - 1 - i) * inner;
      if (i == HALF) {
        *first = parts & ADD ? *first + scale * from_odd : from_odd;
      } else {
        *first = parts & ADD ? *first + scale * (from_odd + from_even) : from_odd + from_even;
        *last = parts & ADD ? *last + scale * (from_odd - from_even) : from_odd - from_even;
      }
    }
  }
}

STEP(set_derivative) { differentiate(DERIVE | LIFT, b, arg); }
STEP(add_derivative) { differentiate(DERIVE | LIFT | ADD, b, arg); }
STEP(add_and_trace) { differentiate(DERIVE | TRACE | ADD, b, arg); }
STEP(add_lift) { differentiate(LIFT | ADD, b, arg); }

// Remove u's highest Legendre mode. The table holds the weights that extract it, then its values.
STEP(trim)
{
  batch *restrict u = buffer_at(b, arg[3]);
  LINES {
    batch line[N], part[2] = {ALL(0.0), ALL(0.0)};
    UNROLLED(i, N) line[i] = u[at + i * inner], part[i % 2] += table[i] * line[i];
    UNROLLED(i, N) u[at + i * inner] = line[i] - table[N + i] * (part[0] + part[1]);
  }
}

// Multiply each line by the table, an N × N matrix. Arguments: u, the result, which may be u itself,
// and whether to add to it.
STEP(multiply)
{
  const batch *u = buffer_at(b, arg[3]);
  batch *out = buffer_at(b, arg[4]);
  LINES {
    batch line[N];
    UNROLLED(j, N) line[j] = u[at + j * inner];
    EACH(i, N) {
      batch sum = arg[5] ? out[at + i * inner] : ALL(0.0);
      UNROLLED(j, N) sum += table[i * N + j] * line[j];
      out[at + i * inner] = sum;
    }
  }
}
