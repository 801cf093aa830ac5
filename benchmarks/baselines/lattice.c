// Wilson's leapfrog for su(2), with links as unit quaternions. DIM and N come from the compiler.
#include <string.h>
typedef struct { double w, x, y, z; } Q;
#define M (N + 2)
#define SIZE (DIM == 3 ? (long)M * M * M : (long)M * M)
#define ROWS (DIM == 3 ? N * N : N)
#define ROW(r) (DIM == 3 ? ((long)((r) / N + 1) * M + (r) % N + 1) * M : (long)((r) + 1) * M)
#define INLINE static inline __attribute__((always_inline))
INLINE long stride(int i) { return i == DIM - 1 ? 1 : i == DIM - 2 ? M : M * M; }
INLINE Q get(const double *U, int i, long s) {
  U += 4 * i * SIZE + s;
  return (Q){U[0], U[SIZE], U[2 * SIZE], U[3 * SIZE]};
}
INLINE Q inv(Q a) { return (Q){a.w, -a.x, -a.y, -a.z}; }
INLINE Q add(Q a, Q b) { return (Q){a.w + b.w, a.x + b.x, a.y + b.y, a.z + b.z}; }
INLINE Q mul(Q a, Q b) {
  return (Q){a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z, a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
             a.w * b.y + a.y * b.w + a.z * b.x - a.x * b.z, a.w * b.z + a.z * b.w + a.x * b.y - a.y * b.x};
}
INLINE Q staples(const double *U, int i, int j, long s) {
  long a = stride(i), b = stride(j);
  return add(mul(get(U, j, s + a), inv(mul(get(U, j, s), get(U, i, s + b)))),
             mul(inv(mul(get(U, i, s - b), get(U, j, s + a - b))), get(U, j, s - b)));
}
INLINE void kick_row(const double *restrict U, double *restrict P, int i, long row, double c) {
#pragma omp simd
  for (long s = row + 1; s <= row + N; s++) {
    Q S = staples(U, i, (i + 1) % DIM, s);
    if (DIM == 3) S = add(S, staples(U, i, (i + 2) % DIM, s));
    Q f = mul(get(U, i, s), S);
    P[3 * i * SIZE + s] -= c * f.x, P[(3 * i + 1) * SIZE + s] -= c * f.y, P[(3 * i + 2) * SIZE + s] -= c * f.z;
  }
}
void kick(double *U, double *P, double c) {
  for (int i = DIM - 1; i >= 0; i--)
    for (long b = stride(i), s = 0; s < 4 * DIM * SIZE; s += b * M) {
      memcpy(U + s, U + s + N * b, 8 * b);
      memcpy(U + s + (N + 1) * b, U + s + b, 8 * b);
    }
  for (int r = 0; r < ROWS; r++) {
    kick_row(U, P, 0, ROW(r), c);
    kick_row(U, P, 1, ROW(r), c);
    if (DIM == 3) kick_row(U, P, 2, ROW(r), c);
  }
}
void drift(double *restrict U, const double *restrict P, double c) {
  for (int i = 0; i < DIM; i++, U += 4 * SIZE, P += 3 * SIZE)
#pragma omp simd
    for (long s = 0; s < SIZE; s++) {
      double x = c * P[s], y = c * P[SIZE + s], z = c * P[2 * SIZE + s], t = x * x + y * y + z * z;
      double sinc = 1 - t / 6 * (1 - t / 20);
      Q u = mul((Q){1 - t / 2 * (1 - t / 12 * (1 - t / 30)), sinc * x, sinc * y, sinc * z}, get(U, 0, s));
      U[s] = u.w, U[SIZE + s] = u.x, U[2 * SIZE + s] = u.y, U[3 * SIZE + s] = u.z;
    }
}
