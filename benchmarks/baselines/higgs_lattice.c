// Leapfrog for the abelian Higgs model with V = (|φ|² - 1)²/8, on N² sites with natural sides.
// The links are non-compact. Each keeps its phase beside its angle, so that a step needs no sine.
#define M (N + 2)
typedef struct {
  double re[M * M], im[M * M], re_rate[M * M], im_rate[M * M], F[M * M];
  struct { double angle[M * M], rate[M * M], cos[M * M], sin[M * M]; } link[2];
} Fields;

void kick(Fields *restrict f, double h, double dt) {
  // Mirrored sites and trivial links beyond the sides leave no gradient there.
  for (int i = 1; i <= N; i++) {
    int to[4] = {i, (N + 1) * M + i, i * M, i * M + N + 1}, step[4] = {M, -M, 1, -1};
    for (int k = 0; k < 4; k++) f->re[to[k]] = f->re[to[k] + step[k]], f->im[to[k]] = f->im[to[k] + step[k]];
  }
  const double c = 1 / (h * h);
  for (int i = 1; i <= N; i++) {
#pragma omp simd
    for (int s = i * M + 1; s < i * M + (i < N ? N : 0); s++)
      f->F[s] = f->link[0].angle[s] + f->link[1].angle[s + M] - f->link[0].angle[s + 1] - f->link[1].angle[s];
#pragma omp simd
    for (int s = i * M + 1; s <= i * M + N; s++) {
      const double x = f->re[s], y = f->im[s], curl[2] = {f->F[s] - f->F[s - 1], f->F[s - M] - f->F[s]};
      double sum_x = -4 * x, sum_y = -4 * y;
#pragma GCC unroll 2
      for (int k = 0; k < 2; k++) {
        const int a = s + (k ? 1 : M), b = s - (k ? 1 : M);
        const double u = f->link[k].cos[s] * f->re[a] - f->link[k].sin[s] * f->im[a];
        const double v = f->link[k].cos[s] * f->im[a] + f->link[k].sin[s] * f->re[a];
        sum_x += u + f->link[k].cos[b] * f->re[b] + f->link[k].sin[b] * f->im[b];
        sum_y += v + f->link[k].cos[b] * f->im[b] - f->link[k].sin[b] * f->re[b];
        f->link[k].rate[s] -= dt * (c * curl[k] + x * v - y * u);
      }
      const double slope = (x * x + y * y - 1) / 2;
      f->re_rate[s] += dt * (c * sum_x - slope * x), f->im_rate[s] += dt * (c * sum_y - slope * y);
    }
  }
}

void drift(Fields *restrict f, double h, double dt) {
#pragma omp simd
  for (int s = 0; s < M * M; s++) {
    f->re[s] += dt * f->re_rate[s], f->im[s] += dt * f->im_rate[s];
#pragma GCC unroll 2
    for (int k = 0; k < 2; k++) {
      const double a = dt * f->link[k].rate[s], t = a * a, x = f->link[k].cos[s], y = f->link[k].sin[s];
      const double c = 1 - t / 2 * (1 - t / 12), d = a * (1 - t / 6 * (1 - t / 20));
      f->link[k].angle[s] += a, f->link[k].cos[s] = c * x - d * y, f->link[k].sin[s] = c * y + d * x;
    }
  }
}
