// Moving rows of an array to and from the lanes of vectors.
#if LANES > 1 && defined(__AVX__)
#include <immintrin.h>
#define TRANSPOSES 1

INLINE void transpose(__m256d v[4])
{
  __m256d a = _mm256_unpacklo_pd(v[0], v[1]), b = _mm256_unpackhi_pd(v[0], v[1]);
  __m256d c = _mm256_unpacklo_pd(v[2], v[3]), d = _mm256_unpackhi_pd(v[2], v[3]);
  v[0] = _mm256_permute2f128_pd(a, c, 0x20), v[1] = _mm256_permute2f128_pd(b, d, 0x20);
  v[2] = _mm256_permute2f128_pd(a, c, 0x31), v[3] = _mm256_permute2f128_pd(b, d, 0x31);
}
#endif

#define ENTRY(l) row[l][c]
enum { READ, WRITE, ADD, ADD_AND_READ };

// Transfer `width` numbers per cell between row[l] in memory and SIMD lane l of w.
INLINE void move(int how, double *const row[LANES], int lanes, int64_t width, double scale,
                 batch *restrict w)
{
  int64_t c = 0;
#ifdef TRANSPOSES
  for (; c + 4 <= width; c += 4)
    UNROLLED(quad, LANES / 4) {
      __m256d v[4];
      if (how != READ) {
        UNROLLED(i, 4) v[i] = scale * _mm256_load_pd(&LANE(w[c + i], 4 * quad));
        transpose(v);
      }
      UNROLLED(l, 4) {
        double *place = row[4 * quad + l] + c;
        if (how == READ)
          v[l] = scale * _mm256_loadu_pd(place);
        else if (4 * quad + l < lanes)
          _mm256_storeu_pd(place, how == WRITE ? v[l] : (v[l] += _mm256_loadu_pd(place)));
      }
      if (how == READ || how == ADD_AND_READ) {
        transpose(v);
        UNROLLED(i, 4) _mm256_store_pd(&LANE(w[c + i], 4 * quad), v[i]);
      }
    }
  for (; c + 2 <= width && lanes == LANES; c += 2)
    UNROLLED(quad, LANES / 4) {
      double *const *r = row + 4 * quad, *w0 = &LANE(w[c], 4 * quad), *w1 = w0 + LANES;
      __m256d v[2];
      if (how == READ)
        UNROLLED(l, 2) v[l] = scale * _mm256_loadu2_m128d(r[l + 2] + c, r[l] + c);
      else {
        __m256d x = scale * _mm256_load_pd(w0), y = scale * _mm256_load_pd(w1);
        v[0] = _mm256_unpacklo_pd(x, y), v[1] = _mm256_unpackhi_pd(x, y);
        // One lane after another, since two cells may share the row.
        UNROLLED(l, 4) {
          __m128d u = l < 2 ? _mm256_castpd256_pd128(v[l]) : _mm256_extractf128_pd(v[l - 2], 1);
          _mm_storeu_pd(r[l] + c, how == WRITE ? u : _mm_add_pd(u, _mm_loadu_pd(r[l] + c)));
        }
        if (how == ADD_AND_READ)
          UNROLLED(l, 2) v[l] = _mm256_loadu2_m128d(r[l + 2] + c, r[l] + c);
      }
      if (how == READ || how == ADD_AND_READ) {
        _mm256_store_pd(w0, _mm256_unpacklo_pd(v[0], v[1]));
        _mm256_store_pd(w1, _mm256_unpackhi_pd(v[0], v[1]));
      }
    }
#endif
  for (; c < width; ++c) {
    batch v = scale * w[c];
    if (how != READ)
      UNROLLED(l, LANES)
        if (l < lanes)
          row[l][c] = LANE(v, l) + (how == WRITE ? 0 : row[l][c]);
    if (how == READ || how == ADD_AND_READ)
      w[c] = (how == READ ? scale : 1) * FROM_LANES(ENTRY);
  }
}
