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

#if LANES == 8 && defined(__AVX512VL__)
// The rows that share a register, in the transposes of eight rows of up to four numbers.
#define LOW(i) ((i) + (i) / 2 * 2)
#define HIGH(i) (LOW(i) + 2)

INLINE void read_eight(double *const row[8], int64_t c, int count, double scale, batch *restrict w,
                       int add)
{
  const __mmask8 mask = (1 << count) - 1;
  __m512d v[4], pairs[4];
  UNROLLED(i, 4) v[i] = _mm512_insertf64x4(
      _mm512_castpd256_pd512(_mm256_maskz_loadu_pd(mask, row[LOW(i)] + c)),
      _mm256_maskz_loadu_pd(mask, row[HIGH(i)] + c), 1);
  UNROLLED(i, 2) {
    pairs[2 * i] = _mm512_unpacklo_pd(v[2 * i], v[2 * i + 1]);
    pairs[2 * i + 1] = _mm512_unpackhi_pd(v[2 * i], v[2 * i + 1]);
  }
  UNROLLED(i, count) {
    const batch x = scale * (i < 2 ? _mm512_shuffle_f64x2(pairs[i], pairs[i + 2], 0x88)
                                   : _mm512_shuffle_f64x2(pairs[i - 2], pairs[i], 0xdd));
    w[c + i] = add ? w[c + i] + x : x;
  }
}

INLINE void write_eight(double *const row[8], int64_t c, int count, double scale, const batch *w,
                        int add)
{
  const __mmask8 mask = (1 << count) - 1;
  const __m512i order[2] = {{0, 1, 8, 9, 2, 3, 10, 11}, {4, 5, 12, 13, 6, 7, 14, 15}};
  __m512d x[4];
  UNROLLED(i, 4) x[i] = scale * w[c + (i < count ? i : 0)];
  UNROLLED(half, 2) {
    const __m512d even = _mm512_permutex2var_pd(x[0], order[half], x[2]);
    const __m512d odd = _mm512_permutex2var_pd(x[1], order[half], x[3]);
    // One row after another, since two lanes may share it.
    UNROLLED(l, 4) {
      const __m512d both = l % 2 ? _mm512_unpackhi_pd(even, odd) : _mm512_unpacklo_pd(even, odd);
      __m256d u = l < 2 ? _mm512_castpd512_pd256(both) : _mm512_extractf64x4_pd(both, 1);
      double *place = row[4 * half + l] + c;
      if (add)
        u += _mm256_maskz_loadu_pd(mask, place);
      _mm256_mask_storeu_pd(place, mask, u);
    }
  }
}
#endif

#define ENTRY(l) row[l][c]
enum { READ, READ_AND_ADD, WRITE, ADD };
#define READS(how) ((how) <= READ_AND_ADD)

#ifdef TRANSPOSES
INLINE void put(int how, double *lanes, __m256d v)
{
  if (how == READ_AND_ADD)
    v += _mm256_load_pd(lanes);
  _mm256_store_pd(lanes, v);
}
#endif

// Transfer `width` numbers per cell between row[l] in memory and SIMD lane l of w.
INLINE void move(int how, double *const row[LANES], int lanes, int64_t width, double scale,
                 batch *restrict w)
{
  int64_t c = 0;
#ifdef LOW
#define EIGHT(count)                                                                               \
  READS(how) ? read_eight(row, c, count, scale, w, how == READ_AND_ADD)                            \
             : write_eight(row, c, count, scale, w, how == ADD)
  if (lanes == LANES) {
    for (; c + 4 <= width; c += 4)
      EIGHT(4);
    if (c + 3 == width) {
      EIGHT(3);
      return;
    }
  }
#endif
#ifdef TRANSPOSES
  for (; c + 4 <= width; c += 4)
    UNROLLED(quad, LANES / 4) {
      __m256d v[4];
      if (READS(how)) {
        UNROLLED(l, 4) v[l] = scale * _mm256_loadu_pd(row[4 * quad + l] + c);
        transpose(v);
        UNROLLED(i, 4) put(how, &LANE(w[c + i], 4 * quad), v[i]);
        continue;
      }
      UNROLLED(i, 4) v[i] = scale * _mm256_load_pd(&LANE(w[c + i], 4 * quad));
      transpose(v);
      UNROLLED(l, 4) {
        double *place = row[4 * quad + l] + c;
        if (4 * quad + l < lanes)
          _mm256_storeu_pd(place, how == WRITE ? v[l] : (v[l] += _mm256_loadu_pd(place)));
      }
    }
  for (; c + 2 <= width && lanes == LANES; c += 2)
    UNROLLED(quad, LANES / 4) {
      double *const *r = row + 4 * quad, *w0 = &LANE(w[c], 4 * quad), *w1 = w0 + LANES;
      __m256d v[2];
      if (READS(how)) {
        UNROLLED(l, 2) v[l] = scale * _mm256_loadu2_m128d(r[l + 2] + c, r[l] + c);
        put(how, w0, _mm256_unpacklo_pd(v[0], v[1]));
        put(how, w1, _mm256_unpackhi_pd(v[0], v[1]));
        continue;
      }
      __m256d x = scale * _mm256_load_pd(w0), y = scale * _mm256_load_pd(w1);
      v[0] = _mm256_unpacklo_pd(x, y), v[1] = _mm256_unpackhi_pd(x, y);
      // One lane after another, since two cells may share the row.
      UNROLLED(l, 4) {
        __m128d u = l < 2 ? _mm256_castpd256_pd128(v[l]) : _mm256_extractf128_pd(v[l - 2], 1);
        _mm_storeu_pd(r[l] + c, how == WRITE ? u : _mm_add_pd(u, _mm_loadu_pd(r[l] + c)));
      }
    }
#endif
  for (; c < width; ++c) {
    if (READS(how)) {
      batch v = scale * FROM_LANES(ENTRY);
      w[c] = how == READ ? v : w[c] + v;
      continue;
    }
    batch v = scale * w[c];
    UNROLLED(l, LANES)
      if (l < lanes)
        row[l][c] = LANE(v, l) + (how == WRITE ? 0 : row[l][c]);
  }
}
