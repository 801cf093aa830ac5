// The action of exp ξ on values at points. The generators, of size WIDTH, have COUNT nonzero entries:
// entry e adds value[e] ξ[ENTRIES[e][0]] x[ENTRIES[e][2]] to component ENTRIES[e][1] of ξᵃT_a x.

// Solve dx/ds = ξᵃT_a x - drive from s = 0 to 1, by Taylor series in `pieces` of s.
// ξ is [point][DIM]. x, and `drive` if `is_driven`, are [point][WIDTH][components].
void flow(int64_t points, int64_t components, const double *value, int64_t pieces, int64_t terms,
          const double *xi, int64_t is_driven, const double *drive, double *x)
{
  const double step = 1.0 / pieces;
  batch rate[COUNT + 1], u[WIDTH], push[WIDTH], term[WIDTH], next[WIDTH];
  for (int64_t first = 0; first < points; first += LANES) {
    int64_t at[LANES];
    EACH(l, LANES) at[l] = first + l < points ? first + l : first;
#define XI(l) xi[at[l] * DIM + ENTRIES[e][0]]
#define PLACE(l) ((at[l] * WIDTH + i) * components + c)
#define X(l) x[PLACE(l)]
#define DRIVE(l) drive[PLACE(l)]
    UNROLLED(e, COUNT) rate[e] = step * value[e] * FROM_LANES(XI);
    EACH(c, components) {
      UNROLLED(i, WIDTH) u[i] = FROM_LANES(X), push[i] = -step * is_driven * FROM_LANES(DRIVE);
      EACH(piece, pieces) {
        UNROLLED(i, WIDTH) term[i] = u[i], next[i] = push[i];
        EACH(k, terms) {
          const double factor = 1.0 / (k + 1);
          UNROLLED(e, COUNT) next[ENTRIES[e][1]] += rate[e] * term[ENTRIES[e][2]];
          UNROLLED(i, WIDTH) term[i] = factor * next[i], u[i] += term[i], next[i] = ALL(0.0);
        }
      }
      UNROLLED(i, WIDTH) EACH(l, LANES) X(l) = LANE(u[i], l);
    }
  }
}
