// The Higgs field's part of the step. φ and its momentum P are [point][COLUMN], and V holds the
// transporters in φ's representation.

// What fields.c needs: a value's width, and how it is moved and turned.
#define WIDTH COLUMN
#define move_values(how, rows, x, count, w) move_rows(how, rows, x, count * WIDTH, count * WIDTH, w)

// y = V x, or V⁻¹ x.
INLINE void rotate(const double *scales, const batch *V, int inverse, const batch *x, batch *y)
{
  product(PARTS, ORDER, ORDER, 1, V, inverse, x, 0, y, 0);
}

INLINE void move_points(int how, const Rule *rule, Items lines, const int32_t *points_of,
                        const double *field, batch *line)
{
  EACH(j, rule->points) {
    const Items points = listed(lines, points_of, rule->points, j);
    move_rows(how, points, field, COLUMN, COLUMN, line + j * COLUMN);
  }
}

// Add `factor` times the gradient of ½ ∫ |d_A φ|² to p and P.
void kick(batch *work, const double *scales, const Rule *rule, int64_t count,
          const int32_t *points_of, const double *weights, double factor, const double *V,
          const double *phi, double *p, double *P)
{
  const int n = rule->points;
  batch *line = take(&work, n * SIZE), *by_V = take(&work, n * SIZE);
  batch values[MOST * COLUMN], by_phi[MOST * COLUMN];
  EACH_BATCH(lines, count) {
    read_line(rule, lines, V, line);
    move_points(READ, rule, lines, points_of, phi, values);
    energy_gradient(rule, work, factor * read_numbers(lines, weights), line, values, by_V, by_phi);
    push_line(rule, scales, lines, line, by_V, p);
    move_points(ADD, rule, lines, points_of, P, by_phi);
  }
}

// Write each line's energy, and that of two pairs of modes, to sums[line][4], for a weight of 1.
// If `keeps`, write d_A φ to out[line][point][COLUMN].
void measure(batch *work, const double *scales, const Rule *rule, int64_t count,
             const int32_t *points_of, const double *V, const double *phi, double *sums,
             int64_t keeps, double *out)
{
  const int n = rule->points;
  batch *line = take(&work, n * SIZE), values[MOST * COLUMN], slopes[MOST * COLUMN];
  EACH_BATCH(lines, count) {
    read_line(rule, lines, V, line);
    move_points(READ, rule, lines, points_of, phi, values);
    batch found[4] = {energy(rule, work, ALL(1.0), line, values, slopes)};
    add_modes(rule, 1, slopes, COLUMN, COLUMN, found + 1);
    write_rows(lines, sums, 4, 4, found);
    if (keeps)
      write_rows(lines, out, n * COLUMN, n * COLUMN, slopes);
  }
}

// Add `factor` times the gradient of ∫ V to P, and write V to `values`.
void potential_kick(batch *work, const double *scales, const double *constants, int64_t count,
                    const double *masses, double factor, const double *phi, double *P,
                    double *values)
{
  batch x[COLUMN], terms[1 + COLUMN]; // V, and then its gradient
  EACH_BATCH(points, count) {
    read_rows(points, phi, COLUMN, COLUMN, x);
    potential(constants, x, terms);
    multiple(COLUMN, factor * read_numbers(points, masses), terms + 1, x, 0);
    add_rows(points, P, COLUMN, COLUMN, x);
    EACH(l, points.lanes) values[points.first + l] = LANE(terms[0], l);
  }
}

// φ += dt P over a point's mass. A point in a wall has an inverse mass of 0.
void drift(batch *work, const double *scales, int64_t count, const double *inverse_masses,
           double dt, double *restrict phi, const double *P)
{
  for (int64_t i = 0; i < count; ++i)
    EACH(c, COLUMN) phi[i * COLUMN + c] += dt * inverse_masses[i] * P[i * COLUMN + c];
}
