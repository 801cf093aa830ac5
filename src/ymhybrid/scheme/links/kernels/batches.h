// Moving the data of lines, planes and points between their arrays and the lanes of a batch.

// A batch takes consecutive items of a list, and repeats the last one in its spare lanes. With a
// `table`, it stands for the rows that the items' entries there name.
typedef struct {
  int64_t first;
  int lanes, width;
  const int32_t *table;
} Items;

INLINE int64_t row_of(Items items, int l)
{
  const int64_t item = items.first + (l < items.lanes ? l : items.lanes - 1);
  return items.table ? items.table[item * items.width] : item;
}

INLINE int lanes_for(int64_t count) { return count < LANES ? count : LANES; }

#define EACH_BATCH(items, count)                                                                  \
  for (Items items = {0}; (items.lanes = lanes_for(count - items.first)) > 0; items.first += LANES)

// The rows that column i of a table [item, width] names.
INLINE Items listed(Items items, const int32_t *table, int width, int i)
{
  return (Items){items.first, items.lanes, width, table + i};
}

static __attribute__((noinline)) void move_some(int how, Items rows, double *array, int64_t stride,
                                                int count, batch *w)
{
  EACH(l, how == READ ? LANES : rows.lanes) EACH(c, count) {
    double *entry = array + row_of(rows, l) * stride + c;
    if (how == READ)
      LANE(w[c], l) = *entry;
    else
      *entry = LANE(w[c], l) + (how == ADD ? *entry : 0);
  }
}

// Move `count` numbers of each of these rows, which are `stride` apart, to or from the lanes.
INLINE void move_rows(int how, Items rows, const double *array, int64_t stride, int count, batch *w)
{
  double *row[LANES];
  if (rows.lanes == LANES) {
    rows.lanes = LANES;
    UNROLLED(l, LANES) row[l] = (double *)array + row_of(rows, l) * stride;
    move(how, row, LANES, count, 1, w);
  } else
    move_some(how, rows, (double *)array, stride, count, w);
}

#define read_rows(...) move_rows(READ, __VA_ARGS__)
#define write_rows(...) move_rows(WRITE, __VA_ARGS__)
#define add_rows(...) move_rows(ADD, __VA_ARGS__)

// Start to fetch these rows into the cache.
INLINE void prefetch(Items rows, const double *array, int stride)
{
#ifndef PORTABLE
  EACH(l, rows.lanes) for (int c = 0; c < stride; c += 8)
    __builtin_prefetch(array + row_of(rows, l) * stride + c, 0, 2);
#endif
}

INLINE batch read_numbers(Items rows, const double *array)
{
#define NUMBER(l) array[row_of(rows, l)]
  return FROM_LANES(NUMBER);
}

// Read a line's transporters. That of the base point is the identity, and is not stored.
INLINE void read_line(const Rule *rule, Items lines, const double *V, batch *line)
{
  const int r = rule->points - 1, base = rule->base;
  read_rows(lines, V, r * SIZE, base * SIZE, line);
  read_rows(lines, V + base * SIZE, r * SIZE, (r - base) * SIZE, line + (base + 1) * SIZE);
  set_identity(PARTS, ORDER, line + base * SIZE);
  if (IS_ADDITIVE)
    line[base] = ALL(0.0);
}

// Move this library's DIM components of the algebra, for each of a row's `count` entries.
INLINE void move_components(int how, Items rows, const double *array, int count, batch *w)
{
  if (DIM == ALGEBRA_DIM)
    move_rows(how, rows, array, count * DIM, count * DIM, w);
  else
    EACH(j, count)
      move_rows(how, rows, array + j * ALGEBRA_DIM + FIRST, count * ALGEBRA_DIM, DIM, w + j * DIM);
}

// Add to a line's momenta the gradient by ξ in exp(ξ) V, given the gradient dV by V's entries.
INLINE void push_line(const Rule *rule, const double *scales, Items lines, const batch *V,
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
  move_components(ADD, lines, p, r, force);
}
