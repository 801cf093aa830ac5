// The basic steps of a kernel (gather, scatter, sparse product), and the loop over the cells.
#include <string.h>

INLINE void move_rows(int how, const Batch *b, const Operand f, int lanes, int64_t width, batch *w)
{
  double *row[LANES];
  if (!f.dofmap) {
    UNROLLED(l, LANES) row[l] = f.values + width * b->cell[l];
    move(how, row, lanes, width, f.scale, w);
    return;
  }
  const int32_t *dofs[LANES];
  UNROLLED(l, LANES) dofs[l] = f.dofmap + b->cell[l] * f.dofs;
  EACH(i, f.dofs) {
    UNROLLED(l, LANES) row[l] = f.values + width * dofs[l][i];
    move(how, row, lanes, width, f.scale, w + i * width);
  }
}

// Gather or scatter. Arguments: the operand, and the place and size of its buffer.
INLINE void transfer(int how, const Batch *b, const int64_t *arg)
{
  const Operand f = b->operands[arg[0]];
  batch *w = buffer_at(b, arg[1]);
  if (!READS(how) && b->lanes < LANES)
    move_rows(how, b, f, b->lanes, arg[2] / f.dofs, w);
  else if (arg[2] == f.dofs)
    move_rows(how, b, f, LANES, 1, w);
  else if (arg[2] == 3 * f.dofs) // su(2)
    move_rows(how, b, f, LANES, 3, w);
  else if (arg[2] == 8 * f.dofs) // su(3)
    move_rows(how, b, f, LANES, 8, w);
  else
    move_rows(how, b, f, LANES, f.dofmap ? arg[2] / f.dofs : arg[2], w);
}

STEP(gather) { transfer(READ, b, arg); }

STEP(scatter)
{
  if (b->operands[arg[0]].add)
    transfer(ADD, b, arg);
  else
    transfer(WRITE, b, arg);
}

STEP(gather_add) { transfer(READ_AND_ADD, b, arg); }

STEP(clear) { memset(b->work + arg[0], 0, arg[1] * sizeof(batch)); }

// Up to four rows of a matrix, with the columns in which any of them has an entry.
typedef struct {
  int32_t rows, count, first_column, first_value, row[4];
} Panel;

// Whether a product is added to y, and if so with what factor.
typedef struct {
  int add;
  double scale;
} Update;

// Multiply a panel of R rows by C columns of x. The sums stay in registers, so inputs load once.
INLINE void tile(int R, int C, const Panel *p, const int32_t *column, const double *value,
                 int64_t width, Update update, const batch *x, batch *y)
{
  batch sum[4][3];
  UNROLLED(i, R) UNROLLED(c, C) sum[i][c] = ALL(0.0);
  if (update.add && update.scale == 1)
    UNROLLED(i, R) UNROLLED(c, C) sum[i][c] = y[p->row[i] * width + c];
  EACH(k, p->count) {
    const batch *from = x + column[k] * width;
    UNROLLED(i, R) UNROLLED(c, C) sum[i][c] += value[k * R + i] * from[c];
  }
  if (update.add && update.scale != 1)
    UNROLLED(i, R) UNROLLED(c, C) sum[i][c] = y[p->row[i] * width + c] + update.scale * sum[i][c];
  UNROLLED(i, R) UNROLLED(c, C) y[p->row[i] * width + c] = sum[i][c];
}

INLINE void tiles(int R, const Panel *p, const int32_t *column, const double *value, int64_t width,
                  Update update, const batch *x, batch *y)
{
  int64_t c = 0;
  for (; width - c >= 3 && width - c != 4; c += 3)
    tile(R, 3, p, column, value, width, update, x + c, y + c);
  for (; width - c >= 2; c += 2)
    tile(R, 2, p, column, value, width, update, x + c, y + c);
  if (c < width)
    tile(R, 1, p, column, value, width, update, x + c, y + c);
}

INLINE void panels(const Batch *b, const int64_t *arg, int64_t width)
{
  const batch *x = buffer_at(b, arg[0]);
  batch *y = buffer_at(b, arg[1]);
  const Update update = {arg[3], scale_at(b, arg[1])};
  for (const Panel *p = (const Panel *)arg[5], *end = p + arg[4]; p < end; ++p) {
    const int32_t *column = (const int32_t *)arg[6] + p->first_column;
    const double *value = (const double *)arg[7] + p->first_value;
    switch (p->rows) {
    case 4: tiles(4, p, column, value, width, update, x, y); break;
    case 3: tiles(3, p, column, value, width, update, x, y); break;
    case 2: tiles(2, p, column, value, width, update, x, y); break;
    default: tiles(1, p, column, value, width, update, x, y);
    }
  }
}

// y = M x, or y += M x. Arguments: x, y, their width, whether to add, and M.
STEP(product)
{
  if (arg[2] == 3)
    panels(b, arg, 3);
  else if (arg[2] == 8)
    panels(b, arg, 8);
  else
    panels(b, arg, arg[2]);
}

// Reorient each neighbour's trace to this cell's axes on the facet. Arguments: the operand whose
// dofmap numbers a signed permutation for each facet, the traces, their rows and width on a facet,
// a scratch buffer of that size, and the permutations' rows and signs. Number 0 is the identity.
STEP(turn)
{
  const Operand f = b->operands[arg[0]];
  const int64_t rows = arg[2], width = arg[3];
  batch *w = b->work + arg[1], *spare = b->work + arg[4];
  for (int facet = 0; facet < f.dofs; ++facet, w += rows * width) {
    int copied = 0;
    EACH(l, LANES) {
      int64_t which = f.dofmap[b->cell[l] * f.dofs + facet];
      const int32_t *source = (const int32_t *)arg[5] + which * rows;
      const double *sign = (const double *)arg[6] + which * rows;
      if (which && !copied++)
        memcpy(spare, w, rows * width * sizeof(batch));
      EACH(i, which ? rows : 0)
        EACH(c, width) LANE(w[i * width + c], l) = sign[i] * LANE(spare[source[i] * width + c], l);
    }
  }
}

// Run the steps, each a function and its arguments, on the cells. Null `cells` means 0, 1, 2, ...
void run(int64_t count, const int32_t *cells, int64_t length, const int64_t (*steps)[2],
         const Operand *operands, batch *work)
{
  Batch b = {work, operands};
  for (int64_t first = 0; first < count; first += LANES, ++b.index) {
    b.lanes = count - first < LANES ? count - first : LANES;
    EACH(l, LANES) {
      int64_t i = first + (l < b.lanes ? l : b.lanes - 1);
      b.cell[l] = cells ? cells[i] : i;
    }
    EACH(k, length) ((void (*)(const Batch *, const int64_t *))steps[k][0])(&b, (void *)steps[k][1]);
  }
}

int lanes(void) { return LANES; }
