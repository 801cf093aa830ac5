// Operations on arrays of group elements, which initial data and results use.
// Every routine takes a workspace, and the `scales` of the generators.

// c = a b, where bits 0 and 1 of `inverses` say which factors to invert.
void multiply(batch *work, const double *scales, int64_t count, const double *a, const double *b,
              int64_t inverses, double *c)
{
  batch x[2][SIZE], y[SIZE];
  EACH_BATCH(items, count) {
    EACH(side, 2) {
      const int inverts = inverses >> side & 1;
      read_rows(items, side ? b : a, SIZE, SIZE, inverts ? y : x[side]);
      if (inverts)
        EACH(p, PARTS) EACH(i, ORDER) EACH(j, ORDER) x[side][(p * ORDER + i) * ORDER + j] =
            (p || IS_ADDITIVE ? -1 : 1) * y[(p * ORDER + j) * ORDER + i];
    }
    if (IS_ADDITIVE)
      y[0] = x[0][0] + x[1][0];
    else
      TIMES(x[0], 0, x[1], 0, y);
    write_rows(items, c, SIZE, SIZE, y);
  }
}

// g = exp ξ.
void exponential(batch *work, const double *scales, int64_t count, const double *xi, double *g)
{
  batch x[DIM], X[SIZE], V[SIZE];
  EACH_BATCH(items, count) {
    move_components(READ, items, xi, 1, x);
    embed(scales, x, X);
    set_identity(PARTS, ORDER, V);
    if (!IS_ADDITIVE)
      turn(PARTS, ORDER, largest(square(SIZE, X)), X, V);
    write_rows(items, g, SIZE, SIZE, IS_ADDITIVE ? X : V);
  }
}

// Solve V' = V A from V = 1 over [0, 1], by collocation at Gauss points: A is [path][stage][a].
// The last row of the Butcher tableau holds the weights. A must turn by under a radian.
void ordered_exponential(batch *work, const double *scales, int64_t count, const double *A,
                         int64_t stages, const double tableau[][MOST], double *g)
{
  batch *X = take(&work, stages * SIZE), *rates = take(&work, stages * SIZE);
  batch *V = take(&work, (stages + 1) * SIZE), x[MOST * DIM];
  EACH_BATCH(items, count) {
    move_components(READ, items, A, stages, x);
    batch size = ALL(0.0);
    EACH(s, stages) {
      embed(scales, x + s * DIM, X + s * SIZE);
      size += tableau[stages][s] * square(SIZE, X + s * SIZE);
      EACH(i, SIZE) rates[s * SIZE + i] = X[s * SIZE + i];
    }
    // Picard's iteration gains a factor of the angle over its count, and at least of 8 or so.
    double angle = IS_ADDITIVE ? 0 : sqrt(largest(size)), error = angle;
    for (int sweep = 2;; ++sweep) {
      along(tableau, stages + 1, stages, rates, SIZE, V, SIZE, SIZE, 0);
      if (!IS_ADDITIVE)
        EACH(s, stages + 1) EACH(i, ORDER) V[s * SIZE + i * (ORDER + 1)] += 1.0;
      if (!((error *= angle / (sweep < 7 ? sweep : 7)) > 1e-17 * angle) || sweep > 60)
        break;
      EACH(s, stages) TIMES(V + s * SIZE, 0, X + s * SIZE, 0, rates + s * SIZE);
    }
    write_rows(items, g, SIZE, SIZE, V + stages * SIZE);
  }
}
