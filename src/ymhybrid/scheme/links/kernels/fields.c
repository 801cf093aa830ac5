// Operations on the values of fields, in the algebra or in φ's space alike.

// Replace each of an item's `vectors` by its image under g, or under g⁻¹.
void act(batch *work, const double *scales, int64_t count, const double *g, int64_t inverse,
         int64_t vectors, double *x)
{
  batch V[SIZE], y[WIDTH], *all = take(&work, vectors * WIDTH);
  EACH_BATCH(items, count) {
    read_rows(items, g, SIZE, SIZE, V);
    move_values(READ, items, x, vectors, all);
    EACH(i, vectors) {
      if (inverse)
        rotate(scales, V, 1, all + i * WIDTH, y);
      else
        rotate(scales, V, 0, all + i * WIDTH, y);
      EACH(a, WIDTH) all[i * WIDTH + a] = y[a];
    }
    move_values(WRITE, items, x, vectors, all);
  }
}

// Sample one component of a strength along each of some lines, for error_estimate.py.
//
// A row of `places` holds the line, the rows of `values` at its points, and the rows of `jumps` at
// its two ends. A row of `factors` holds those of the value and the outward slope at each end, that
// of the top mode, and 1 if the values have yet to be transported to the line's base.
void sample_errors(batch *work, const double *scales, const Rule *rule, int64_t count,
                   const int32_t *places, const double *factors, const double *V,
                   const double *values, double *jumps, double *modes)
{
  const int n = rule->points;
  batch *line = take(&work, n * SIZE), u[MOST * WIDTH], found[5 * WIDTH], y[2 * WIDTH], factor[6];
  EACH_BATCH(items, count) {
    const Items lines = listed(items, places, n + 3, 0);
    read_line(rule, lines, V, line);
    read_rows(items, factors, 6, 6, factor);
    EACH(j, n) {
      const Items rows = listed(items, places, n + 3, 1 + j);
      move_values(READ, rows, values, 1, u + j * WIDTH);
      rotate(scales, line + j * SIZE, 0, u + j * WIDTH, y);
      EACH(a, WIDTH) u[j * WIDTH + a] += factor[5] * (y[a] - u[j * WIDTH + a]);
    }
    along(rule->ends, 5, n, u, WIDTH, found, WIDTH, WIDTH, 0);
    EACH(i, 5) multiple(WIDTH, factor[i], found + i * WIDTH, found + i * WIDTH, 0);
    EACH(end, 2) {
      EACH(i, 2)
        rotate(scales, line + end * (n - 1) * SIZE, 1, found + (2 * end + i) * WIDTH,
               y + i * WIDTH);
      const Items rows = listed(items, places, n + 3, n + 1 + end);
      move_values(ADD, rows, jumps, 2, y);
    }
    const batch top = square(WIDTH, found + 4 * WIDTH);
    EACH(l, items.lanes) modes[items.first + l] += LANE(top, l);
  }
}
