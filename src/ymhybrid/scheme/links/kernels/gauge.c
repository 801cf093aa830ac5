// The step and the charges of one summand of the algebra.
//
// V is [line][r][SIZE] and its momentum p is [line][r][ALGEBRA_DIM]. `scales` holds the generators'
// scales, then those of the scalar's if it has transporters of its own, then the numbers below.
#define COUPLING scales[2 * DIM]          // the bracket is this times `bracket`
#define BRACKET_BOUND scales[2 * DIM + 1] // |[x, y]| ≤ this · |x| |y|
#define INVERSE_NORM scales[2 * DIM + 2]  // 1 / |embed(x)|² for a unit x

// What fields.c needs: a value's width, and how it is moved and turned.
#define WIDTH DIM
#define move_values move_components

// y = V x V⁻¹, or V⁻¹ x V.
INLINE void rotate(const double *scales, const batch *V, int inverse, const batch *x, batch *y)
{
  batch X[SIZE], half[SIZE];
  if (IS_ADDITIVE) {
    y[0] = x[0];
    return;
  }
  embed(scales, x, X);
  TIMES(V, inverse, X, 0, half);
  TIMES(half, 0, V, !inverse, X);
  project(scales, X, y);
  EACH(a, DIM) y[a] *= INVERSE_NORM;
}

// The mean of p as it is turned by exp(s v), for s from 0 to 1, from `terms` terms of its series.
// Here v includes the coupling.
INLINE void mean_turned(int terms, const batch *v, const batch *p, batch *restrict mean)
{
  batch once[DIM], twice[DIM];
  if (PARTS == 4) { // in su(2), ad³ = -|v|² ad, so each term stands for two
    batch v2 = square(DIM, v), c1 = ALL(0.0), c2 = ALL(0.0);
    for (int k = terms - 1; k >= 0; --k) {
      c1 = INVERSE_FACTORIAL[2 * k + 2] - v2 * c1;
      c2 = INVERSE_FACTORIAL[2 * k + 3] - v2 * c2;
    }
    bracket(v, p, once), bracket(v, once, twice);
    EACH(a, DIM) mean[a] = p[a] + c1 * once[a] + c2 * twice[a];
    return;
  }
  EACH(a, DIM) twice[a] = p[a];
  for (int k = terms; k > 0; --k) {
    bracket(v, twice, once);
    EACH(a, DIM) twice[a] = p[a] + 1.0 / (k + 1) * once[a];
  }
  EACH(a, DIM) mean[a] = twice[a];
}

// The terms that `mean_turned` needs, if v turns by at most this angle.
INLINE int terms_for(double angle)
{
  int k = 1;
  for (double power = angle * angle; k < 36 && power * INVERSE_FACTORIAL[k + 2] > 1e-17; ++k)
    power *= angle;
  return PARTS == 4 ? (k + 1) / 2 : k;
}

// Find a line's turns v = step · K⁻¹ p̄, where p̄ is the mean of p as v turns it, and turn p.
// The charge at the base point is kept only as far as this converges, so it runs to round-off.
INLINE void find_turns(const Rule *rule, const double *scales, batch step, batch *restrict p,
                       batch *restrict v)
{
  const int r = rule->points - 1;
  batch mean[MOST * DIM], next[MOST * DIM], size = ALL(0.0);
  along(rule->compliance, r, r, p, DIM, v, DIM, DIM, 0);
  EACH(i, r * DIM) v[i] *= step, size += v[i] * v[i];
  if (IS_ADDITIVE)
    return;
  size *= COUPLING * COUPLING;
  const double ratio = BRACKET_BOUND / COUPLING;
  const int terms = terms_for(1.5 * sqrt(ratio * ratio * largest(size)));
  EACH(i, r * DIM) v[i] *= COUPLING;
  step *= COUPLING;
  double before = INFINITY;
  for (int sweep = 1; sweep < 400; ++sweep) {
    EACH(j, r) mean_turned(sweep < terms ? sweep : terms, v + j * DIM, p + j * DIM, mean + j * DIM);
    along(rule->compliance, r, r, mean, DIM, next, DIM, DIM, 0);
    batch changes[DIM];
    EACH(a, DIM) changes[a] = ALL(0.0);
    EACH(j, r) EACH(a, DIM) {
      batch turn = step * next[j * DIM + a], change = turn - v[j * DIM + a];
      v[j * DIM + a] = turn, changes[a] += change * change;
    }
    EACH(a, DIM - 1) changes[0] += changes[a + 1];
    const double defect = largest(size * changes[0]); // a charge's relative error, squared
    if (!(defect > 1e-31) || (defect < 1e-27 && defect >= before))
      break;
    before = defect;
  }
  EACH(j, r) {
    bracket(v + j * DIM, mean + j * DIM, next);
    EACH(a, DIM) p[j * DIM + a] += next[a], v[j * DIM + a] *= 1 / COUPLING;
  }
}

// Replace each of a line's V by exp(v) V.
#define TURN_LINE(parts, order, embedding, scales, V)                                             \
  do {                                                                                            \
    const int size = parts * order * order;                                                       \
    batch squares = ALL(0.0);                                                                     \
    EACH(j, r) embedding(scales, v + j * DIM, X + j * size);                                      \
    EACH(j, r) squares += square(size, X + j * size);                                             \
    const double bound = largest(squares);                                                        \
    EACH(j, r) turn(parts, order, bound, X + j * size, V + j * size);                             \
  } while (0)

// Drift by each of `times` in turn. A line in a wall has an inverse weight of 0.
void drift(batch *work, const double *scales, const Rule *rule, int64_t count,
           const double *inverse_weights, int64_t drifts, const double *times, double *V, double *p,
           double *scalar_V)
{
  const int r = rule->points - 1;
  batch *line = take(&work, r * SIZE), *scalar_line = take(&work, r * SCALAR_SIZE);
  batch *X = take(&work, r * LARGEST), momenta[MOST * DIM], v[MOST * DIM];
  double reach = 0;
  EACH(j, r) reach += rule->compliance[j][j] * rule->compliance[j][j];
  EACH_BATCH(lines, count) {
    read_rows(lines, V, r * SIZE, r * SIZE, line);
    move_components(READ, lines, p, r, momenta);
    if (SCALAR_SIZE)
      read_rows(lines, scalar_V, r * SCALAR_SIZE, r * SCALAR_SIZE, scalar_line);
    const batch inverse = read_numbers(lines, inverse_weights), p2 = square(r * DIM, momenta);
    EACH(d, drifts) {
      // A line is drifted in pieces if that is what makes the iteration for its turns contract.
      batch step = times[d] * inverse, pieces = ALL(1.0);
      const batch rate2 = step * step * p2 * (0.3 * BRACKET_BOUND * BRACKET_BOUND * reach);
      int most = 1;
      if (!(largest(rate2) <= 1)) {
        EACH(l, LANES) {
          const double needed = fmax(ceil(sqrt(LANE(rate2, l))), 1);
          LANE(pieces, l) = needed <= 256 ? needed : NAN; // the run has blown up
          most = needed <= 256 && needed > most ? needed : most;
        }
        step /= pieces;
      }
      EACH(piece, most) {
        if (piece)
          EACH(l, LANES) LANE(step, l) *= piece < LANE(pieces, l);
        find_turns(rule, scales, step, momenta, v);
        if (IS_ADDITIVE)
          EACH(j, r) line[j] += v[j];
        else
          TURN_LINE(PARTS, ORDER, embed, scales, line);
#if SCALAR_SIZE
        TURN_LINE(SCALAR_PARTS, SCALAR_ORDER, embed_for_scalar, scales + DIM, scalar_line);
#endif
      }
    }
    write_rows(lines, V, r * SIZE, r * SIZE, line);
    if (!IS_ADDITIVE)
      move_components(WRITE, lines, p, r, momenta);
    if (SCALAR_SIZE)
      write_rows(lines, scalar_V, r * SCALAR_SIZE, r * SCALAR_SIZE, scalar_line);
  }
}

// Read a plane's transporters: its n lines along x, and then its n lines along y.
INLINE void read_plane(const Rule *rule, Items planes, const int32_t *lines_of,
                       const double *V, batch *plane)
{
  const int n = rule->points;
  EACH(i, 2 * n) {
    const Items lines = listed(planes, lines_of, 2 * n, i);
    read_line(rule, lines, V, plane + i * n * SIZE);
  }
}

// Add `factor` times the magnetic energy's gradient to p.
void kick(batch *work, const double *scales, const Rule *rule, int64_t count,
          const int32_t *lines_of, const double *weights, double factor, const double *V, double *p)
{
  const int n = rule->points, half = n * n * SIZE;
  batch *plane = take(&work, 2 * half), *by_V = take(&work, 2 * half);
  batch *by_X0 = take(&work, 2 * n * SIZE), *by_Y0 = by_X0 + n * SIZE;
  EACH_BATCH(planes, count) {
    read_plane(rule, planes, lines_of, V, plane);
    EACH(i, 2 * n * SIZE) by_X0[i] = ALL(0.0);
    const batch scale = factor * INVERSE_NORM * read_numbers(planes, weights);
    energy_gradient(rule, work, scale, plane, plane + half, by_V, by_V + half, by_X0, by_Y0);
    EACH(i, 2)
      multiple(n * SIZE, ALL(1.0), i ? by_Y0 : by_X0, by_V + i * half + rule->base * n * SIZE, 1);
    EACH(i, 2 * n) {
      const Items lines = listed(planes, lines_of, 2 * n, i);
      if (planes.first + 2 * LANES <= count)
        prefetch(listed(planes, lines_of + LANES * 2 * n, 2 * n, i), V, (n - 1) * SIZE);
      if (i + 2 < 2 * n)
        prefetch(listed(planes, lines_of, 2 * n, i + 2), p, (n - 1) * ALGEBRA_DIM);
      push_line(rule, scales, lines, plane + i * n * SIZE, by_V + i * n * SIZE, p);
    }
  }
}

// Add each plane's energy to sums[plane][4], for a weight of 1. If `keeps`, add the energies of two
// pairs of F's modes and of its part outside the algebra, and write F to out[plane][y][x][a].
void magnetic(batch *work, const double *scales, const Rule *rule, int64_t count,
             const int32_t *lines_of, const double *V, double *sums, int64_t keeps, double *out)
{
  const int n = rule->points, half = n * n * SIZE;
  batch *plane = take(&work, 2 * half), *strength = take(&work, half), *F = take(&work, half);
  EACH_BATCH(planes, count) {
    read_plane(rule, planes, lines_of, V, plane);
    batch found[4] = {energy(rule, work, ALL(INVERSE_NORM), plane, plane + half, strength)};
    if (keeps) {
      EACH(i, n * n) {
        project(scales, strength + i * SIZE, F + i * DIM);
        EACH(a, DIM) F[i * DIM + a] *= INVERSE_NORM;
        batch stray[SIZE];
        embed(scales, F + i * DIM, stray);
        multiple(SIZE, ALL(-1.0), strength + i * SIZE, stray, 1);
        const double weight = rule->weight[i / n] * rule->weight[i % n];
        found[3] += 0.5 * INVERSE_NORM * weight * square(SIZE, stray);
      }
      EACH(i, 2 * n)
        add_modes(rule, rule->weight[i / 2], F + i / 2 * (i % 2 ? 1 : n) * DIM,
                  (i % 2 ? n : 1) * DIM, DIM, found + 1);
      move_components(WRITE, planes, out, n * n, F);
    }
    add_rows(planes, sums, 4, 4, found);
  }
}

// Do the same for E along each line, with out[line][point][a].
void electric(batch *work, const double *scales, const Rule *rule, int64_t count,
              const double *inverse_weights, const double *p, double *sums, int64_t keeps,
              double *out)
{
  const int n = rule->points;
  batch momenta[MOST * DIM], E[MOST * DIM];
  EACH_BATCH(lines, count) {
    move_components(READ, lines, p, n - 1, momenta);
    multiple((n - 1) * DIM, read_numbers(lines, inverse_weights), momenta, momenta, 0);
    along(rule->to_E, n, n - 1, momenta, DIM, E, DIM, DIM, 0);
    batch found[4] = {ALL(0.0)};
    EACH(j, n) found[0] += 0.5 * rule->weight[j] * square(DIM, E + j * DIM);
    if (keeps) {
      add_modes(rule, 1, E, DIM, DIM, found + 1);
      move_components(WRITE, lines, out, n, E);
    }
    add_rows(lines, sums, 4, 4, found);
  }
}

// Add the charges that the lines' momenta, times `shares`, put at their points to Q[point][a].
// Write the integral of the covariant divergence along each line to within[line][a].
void charges(batch *work, const double *scales, const Rule *rule, int64_t count,
             const int32_t *points_of, const double *shares, const double *V, const double *p,
             double *Q, double *within)
{
  const int n = rule->points, r = n - 1;
  batch *line = take(&work, n * SIZE), momenta[MOST * DIM], slopes[MOST * DIM];
  EACH_BATCH(lines, count) {
    read_line(rule, lines, V, line);
    move_components(READ, lines, p, r, momenta);
    along(rule->divergence, n, r, momenta, DIM, slopes, DIM, DIM, 0);
    const batch share = read_numbers(lines, shares);
    batch sum[DIM], x[DIM], y[DIM];
    EACH(a, DIM) sum[a] = ALL(0.0);
    EACH(j, n) {
      if (j == rule->base)
        EACH(k, r) multiple(DIM, -share, momenta + k * DIM, x, k > 0);
      else
        multiple(DIM, share, momenta + (j - (j > rule->base)) * DIM, x, 0);
      rotate(scales, line + j * SIZE, 1, x, y);
      const Items points = listed(lines, points_of, n, j);
      move_components(ADD, points, Q, 1, y);
      rotate(scales, line + j * SIZE, 1, slopes + j * DIM, y);
      EACH(a, DIM) sum[a] += y[a];
    }
    move_components(WRITE, lines, within, 1, sum);
  }
}

// Write the momenta, for a weight of 1, that belong to the rate Ȧ = d_A λ.
void covariant_gradient(batch *work, const double *scales, const Rule *rule, int64_t count,
                        const int32_t *points_of, const double *V, const double *lambda, double *p)
{
  const int n = rule->points;
  batch *line = take(&work, n * SIZE), moved[MOST * DIM], momenta[MOST * DIM], x[DIM];
  EACH_BATCH(lines, count) {
    read_line(rule, lines, V, line);
    EACH(j, n) {
      const Items points = listed(lines, points_of, n, j);
      move_components(READ, points, lambda, 1, x);
      rotate(scales, line + j * SIZE, 0, x, moved + j * DIM);
    }
    mirrored(&rule->stiffness, 1, n, ALL(1.0), moved, DIM, momenta, DIM, DIM, 0);
    for (int i = rule->base * DIM; i < (n - 1) * DIM; ++i)
      momenta[i] = momenta[i + DIM];
    move_components(WRITE, lines, p, n - 1, momenta);
  }
}

// Replace p by its mean as it is turned by exp(s ξ).
void average(batch *work, const double *scales, int64_t count, const double *xi, double *p)
{
  batch v[DIM], x[DIM], mean[DIM];
  EACH_BATCH(items, count) {
    move_components(READ, items, xi, 1, v), move_components(READ, items, p, 1, x);
    const int terms = terms_for(BRACKET_BOUND * sqrt(largest(square(DIM, v))));
    EACH(a, DIM) v[a] *= COUPLING;
    mean_turned(terms, v, x, mean);
    move_components(WRITE, items, p, 1, mean);
  }
}
