// Fields at the points of each cell, for frames.py. Each lane of a batch takes one cell.

// Each cell's transporters G are [point][size], and this library's matrix starts at `first`. With a
// size of 0 there are none. Then `connection` is in the points' gauge, and `into_frames` takes only
// u(1), which no gauge turns.
typedef struct {
  int64_t points, size, first;
} Frames;

INLINE void move_frame(int how, const Frames *frames, Items cells, const double *G, int64_t point,
                       batch *g)
{
  const double *start = G + point * frames->size + frames->first;
  move_rows(how, cells, start, frames->points * frames->size, SIZE, g);
}

// Move a value to its place in out[cell][places][...].
INLINE void write_value(Items cells, int64_t places, int64_t place, int64_t width, int64_t first,
                        double *out, batch *value)
{
  write_rows(cells, out + place * width + first, places * width, WIDTH, value);
}

// Find G along each of a cell's `legs` lines in turn. Each starts from a point of an earlier one.
void find_frames(batch *work, const double *scales, const Rule *rule, int64_t count, int64_t legs,
                 const int32_t *lines_of, const int64_t *points_of, const double *V,
                 const Frames *frames, double *G)
{
  const int n = rule->points;
  batch *line = take(&work, n * SIZE), start[SIZE], g[SIZE];
  EACH_BATCH(cells, count) EACH(leg, legs) {
    const int64_t *points = points_of + leg * n;
    read_line(rule, listed(cells, lines_of, legs, leg), V, line);
    if (leg)
      move_frame(READ, frames, cells, G, points[rule->base], start);
    else
      EACH(i, SIZE) start[i] = line[rule->base * SIZE + i];
    EACH(j, n) {
      if (IS_ADDITIVE)
        g[0] = start[0] + line[j];
      else
        TIMES(start, 0, line + j * SIZE, 0, g);
      move_frame(WRITE, frames, cells, G, points[j], g);
    }
  }
}

// Transport values [row][point][width] from the bases of each cell's `lines` into the cell's frame.
// Each component has `frames->points` places in the result.
void into_frames(batch *work, const double *scales, const Rule *rule, int64_t count, int64_t lines,
                 const int32_t *lines_of, const int64_t *points_of, const double *V,
                 const Frames *frames, const double *G, const int32_t *rows_of,
                 const double *values, int64_t width, int64_t first, double *out)
{
  const int n = rule->points;
  batch *line = take(&work, n * SIZE), u[MOST * WIDTH], g[SIZE], to_frame[SIZE], y[WIDTH];
  EACH_BATCH(cells, count) EACH(i, lines) {
    read_line(rule, listed(cells, lines_of, lines, i), V, line);
    move_values(READ, listed(cells, rows_of, lines, i), values, n, u);
    EACH(j, n) {
      const int64_t point = points_of[i * n + j], component = i * n / frames->points;
      if (!IS_ADDITIVE) {
        move_frame(READ, frames, cells, G, point, g);
        TIMES(g, 0, line + j * SIZE, 1, to_frame);
        rotate(scales, to_frame, 0, u + j * WIDTH, y);
      }
      write_value(cells, lines * n, component * frames->points + point, width, first, out,
                  IS_ADDITIVE ? u + j * WIDTH : y);
    }
  }
}

#ifdef INVERSE_NORM
// Write A = V⁻¹V' along each cell's lines, as `into_frames` does.
void connection(batch *work, const double *scales, const Rule *rule, int64_t count, int64_t lines,
                const int32_t *lines_of, const int64_t *points_of, const double *V,
                const Frames *frames, const double *G, double *out)
{
  const int n = rule->points;
  batch *line = take(&work, n * SIZE), *slopes = take(&work, n * SIZE), g[SIZE], x[SIZE], A[DIM];
  EACH_BATCH(cells, count) EACH(i, lines) {
    const int64_t *points = points_of + i * n, component = i * n / frames->points;
    read_line(rule, listed(cells, lines_of, lines, i), V, line);
    EACH(j, frames->size ? n : 0) {
      move_frame(READ, frames, cells, G, points[j], g);
      if (IS_ADDITIVE)
        x[0] = line[j] - g[0];
      else
        TIMES(line + j * SIZE, 0, g, 1, x);
      EACH(k, SIZE) line[j * SIZE + k] = x[k];
    }
    mirrored(&rule->slope, -1, n, ALL(INVERSE_NORM), line, SIZE, slopes, SIZE, SIZE, 0);
    EACH(j, n) {
      if (!IS_ADDITIVE)
        TIMES(line + j * SIZE, 1, slopes + j * SIZE, 0, x);
      project(scales, IS_ADDITIVE ? slopes + j : x, A);
      write_value(cells, lines * n, component * frames->points + points[j], ALGEBRA_DIM, FIRST, out,
                  A);
    }
  }
}
#endif
