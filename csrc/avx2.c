/* The kernels for x86-64 with AVX2 and FMA. */
#include "kernels.h"

#if defined(EA_X86_VECTORS)
#include <immintrin.h>

#define VARIANT avx2
#define VECTOR_BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#define FMA _mm256_fmadd_pd
#define FMA_F32 _mm256_fmadd_ps
#define FOLD_F32(v) (_mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1))
#define FIRST(n) _mm256_cmpgt_epi64(_mm256_set1_epi64x((long long)(n)), _mm256_setr_epi64x(0, 1, 2, 3))
#define LOAD_PART(p, n) _mm256_maskload_pd(p, FIRST(n))
#define STORE_PART(p, n, v) _mm256_maskstore_pd(p, FIRST(n), v)

#include "kernels/all.h"
#endif
