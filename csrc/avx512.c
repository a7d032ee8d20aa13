/* The kernels for x86-64 with AVX-512 F and DQ. */
#include "kernels.h"

#if defined(EA_X86_VECTORS)
#include <immintrin.h>

#define VARIANT avx512
#define VECTOR_BYTES 64
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define FMA _mm512_fmadd_pd
#define FMA_F32 _mm512_fmadd_ps
#define FOLD_F32 fold_f32
#define FIRST(n) ((__mmask8)((1u << (n)) - 1))
#define LOAD_PART(p, n) _mm512_maskz_loadu_pd(FIRST(n), p)
#define STORE_PART(p, n, v) _mm512_mask_storeu_pd(p, FIRST(n), v)

static inline TARGET __m128 fold_f32(__m512 v)
{
    __m256 half = _mm512_castps512_ps256(v) + _mm512_extractf32x8_ps(v, 1);
    return _mm256_castps256_ps128(half) + _mm256_extractf128_ps(half, 1);
}

#include "kernels/all.h"
#endif
