// The multifrontal Cholesky factorisation of a sum of dense blocks, after Liu, SIAM Review 34.
// A node (supervariable) is a set of rows that lie in the same blocks. A supernode is a chain of
// nodes that LAPACK eliminates together, in one dense frontal matrix, or front.
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define PANEL 4 // the most columns of the factor that are stored together, as in sparse.c

// Compute the elimination tree of the first `inner` nodes, and the number of rows below each node
// in the factor. Roots get the parent `inner`.
void tree(int64_t nodes, int64_t inner, const int64_t *start, const int64_t *neighbour,
          const int64_t *weight, int64_t *parent, int64_t *below, int64_t *seen_by)
{
  for (int64_t j = 0; j < inner; ++j)
    parent[j] = inner, below[j] = 0, seen_by[j] = -1;
  for (int64_t i = 0; i < nodes; ++i) {
    int64_t top = i < inner ? i : inner;
    for (int64_t k = start[i]; k < start[i + 1]; ++k)
      for (int64_t j = neighbour[k]; j < top && seen_by[j] != i; j = parent[j]) {
        seen_by[j] = i;
        below[j] += weight[i];
        if (parent[j] == inner)
          parent[j] = top;
      }
  }
}

// Compute each node's place in a postorder of the tree. The child with most rows below it comes
// last, where it can share its parent's front. `scratch` must start as zeros.
void postorder(int64_t inner, const int64_t *parent, const int64_t *below, int64_t *place,
               int64_t *scratch)
{
  int64_t *descendants = scratch, *last = scratch + inner + 1, *taken = last + inner + 1;
  for (int64_t j = 0; j < inner; ++j) {
    int64_t p = parent[j];
    if (!descendants[p] || below[j] >= below[last[p]])
      last[p] = j;
    descendants[p] += descendants[j] + 1;
  }
  for (int64_t j = inner - 1; j >= 0; --j) {
    int64_t p = parent[j], end = p < inner ? place[p] : inner;
    if (j == last[p])
      place[j] = end - 1;
    else {
      place[j] = end - 2 - descendants[last[p]] - taken[p];
      taken[p] += descendants[j] + 1;
    }
  }
}

// Mark the nodes that start a relaxed supernode, which stores some zeros to avoid copying updates.
void fronts(int64_t inner, const int64_t *parent, const int64_t *below, const int64_t *weight,
            int64_t *starts_front)
{
  int64_t columns = 0, zeros = 0;
  for (int64_t j = 0; j < inner; ++j) {
    int joins = j && parent[j - 1] == j;
    if (joins) {
      zeros += columns * (weight[j] + below[j] - below[j - 1]);
      columns += weight[j];
      joins = columns <= PANEL || 8 * zeros <= columns * (columns / 2 + below[j]);
    }
    if ((starts_front[j] = !joins))
      columns = weight[j], zeros = 0;
  }
}

// A pointer to a small 64-bit integer also serves a 32-bit LAPACK, on a little-endian machine.
typedef const int64_t *size;
typedef void potrf(const char *, size, double *, size, int64_t *);
typedef void trsm(const char *, const char *, const char *, const char *, size, size,
                  const double *, const double *, size, double *, size);
typedef void syrk(const char *, const char *, size, size, const double *, const double *, size,
                  const double *, double *, size);

// Add a square block to the lower triangle of a front. Negative rows are left out.
static void add_block(double *front, int64_t m, const int32_t *local, int64_t n,
                      const int32_t *row, const double *value)
{
  for (int64_t j = 0; j < n; ++j)
    if (row[j] >= 0)
      for (int64_t i = 0; i < n; ++i)
        if (row[i] >= row[j])
          front[local[row[j]] * m + local[row[i]]] += value[j * n + i];
}

// Extend-add a child's update matrix, a packed lower triangle with sorted rows. Overwrites `row`.
static void add_update(double *front, int64_t m, const int32_t *local, int64_t n, int32_t *row,
                       const double *restrict value)
{
  for (int64_t i = 0; i < n; ++i)
    row[i] = local[row[i]];
  for (int64_t j = 0; j < n; ++j) {
    double *restrict column = front + row[j] * m;
    for (int64_t i = j; i < n; ++i)
      column[row[i]] += *value++;
  }
}

// The position at which the factor's next panel is written.
typedef struct {
  int32_t *first, *row;
  int64_t *start;
  double *value;
} panels;

// Write a front's first k columns, dropping each row of a panel that is within `floor` of zero.
static void write_panels(panels *out, const double *front, int64_t m, int64_t k,
                         const int32_t *row, const double *floor)
{
  for (int64_t c = 0; c < k; c += PANEL) {
    int64_t width = k - c < PANEL ? k - c : PANEL, count = 0;
    const double *column = front + c * m;
    for (int64_t i = 0; i < width; ++i)
      for (int64_t j = 0; j <= i; ++j)
        *out->value++ = j < i ? column[j * m + c + i] : 1 / column[j * m + c + i];
    for (int64_t i = c + width; i < m; ++i) {
      int matters = 0;
      for (int64_t j = 0; j < width; ++j)
        matters |= fabs(out->value[j] = column[j * m + i]) > floor[row[i]];
      if (matters)
        out->row[count++] = row[i], out->value += width;
    }
    out->first[1] = out->first[0] + width, out->start[1] = out->start[0] + count;
    ++out->first, ++out->start, out->row += count;
  }
}

static int ascending(const void *a, const void *b)
{
  return *(const int32_t *)a - *(const int32_t *)b;
}

// Compute the numeric factor. Front f sums the blocks from `blocks[first_block[f]]` on, and its
// children's updates from the top of the stack, and then eliminates the rows from `first[f]` on.
// Front `count`, the parent of the roots, stays in `front` as the kept rows' Schur complement.
// `done` gets the number of values written, or -1 if the matrix isn't positive definite.
void factorise(int64_t count, const int64_t *first, const int64_t *children,
               const int64_t *first_block, const int64_t *blocks, const int64_t *block_start,
               const int32_t *block_row, const int64_t *value_start, const double *block_value,
               const double *floor, double *front, int32_t *row, int32_t *local, double *stack,
               int32_t *stack_row, int64_t *stack_size, void *const *lapack, int32_t *panel_first,
               int64_t *panel_start, int32_t *panel_row, double *panel_value, int64_t *done)
{
  const double one = 1, minus_one = -1;
  panels out = {panel_first, panel_row, panel_start, panel_value};
  *done = -1;
  for (int64_t f = 0; f <= count; ++f) {
    int64_t k = first[f + 1] - first[f], m = 0, inherited = 0;
    for (; m < k; ++m)
      row[m] = first[f] + m, local[row[m]] = m;
    // `local` is negative outside the front.
#define INCLUDE(r) if ((r) >= 0 && local[r] < 0) local[row[m++] = (r)] = 0
    for (int64_t c = 1; c <= children[f]; ++c)
      inherited += stack_size[-c];
    for (int64_t i = 1; i <= inherited; ++i)
      INCLUDE(stack_row[-i]);
    for (int64_t b = first_block[f]; b < first_block[f + 1]; ++b)
      for (int64_t i = block_start[blocks[b]]; i < block_start[blocks[b] + 1]; ++i)
        INCLUDE(block_row[i]);
    int64_t rest = m - k, info = 0;
    qsort(row + k, rest, sizeof *row, ascending);
    for (int64_t i = 0; i < m; ++i) {
      local[row[i]] = i;
      memset(front + i * m + i, 0, (m - i) * sizeof *front);
    }

    for (int64_t b = first_block[f]; b < first_block[f + 1]; ++b) {
      const int64_t *span = block_start + blocks[b];
      add_block(front, m, local, span[1] - span[0], block_row + span[0],
                block_value + value_start[blocks[b]]);
    }
    for (int64_t c = 0; c < children[f]; ++c) {
      int64_t n = *--stack_size;
      add_update(front, m, local, n, stack_row -= n, stack -= n * (n + 1) / 2);
    }
    for (int64_t i = 0; i < m; ++i)
      local[row[i]] = -1;
    if (f == count)
      break;

    ((potrf *)lapack[0])("L", &k, front, &m, &info);
    if (info || !isfinite(front[(k - 1) * (m + 1)]))
      return;
    if (rest) {
      double *under = front + k, *update = under + k * m;
      ((trsm *)lapack[1])("R", "L", "T", "N", &rest, &k, &one, front, &m, under, &m);
      ((syrk *)lapack[2])("L", "N", &rest, &k, &minus_one, under, &m, &one, update, &m);
    }
    write_panels(&out, front, m, k, row, floor);
    for (int64_t i = k; i < m; stack += m - i, ++i) {
      memcpy(stack, front + i * m + i, (m - i) * sizeof *front);
      *stack_row++ = row[i];
    }
    *stack_size++ = rest;
  }
  *done = out.value - panel_value;
}
