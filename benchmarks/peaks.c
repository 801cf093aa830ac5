// What one core can do at best. Each routine returns its count of operations, or of bytes.
#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
typedef double batch __attribute__((vector_size(8 * LANES)));

volatile batch factor = {0.5}, sink;

double operations(void)
{
  enum { CHAINS = 12, TURNS = 50000000 };
  batch x[CHAINS], a = factor;
  for (int i = 0; i < CHAINS; ++i)
    x[i] = a + (double)i;
  for (long turn = 0; turn < TURNS; ++turn)
#pragma GCC unroll 12
    for (int i = 0; i < CHAINS; ++i)
      x[i] = x[i] * a + a;
  for (int i = 0; i < CHAINS; ++i)
    sink = x[i];
  return 2.0 * LANES * CHAINS * TURNS;
}

double bytes(const double *restrict x, double *restrict y, long count)
{
  for (long i = 0; i < count; ++i)
    y[i] += 0.5 * x[i];
  return 24.0 * count;
}
