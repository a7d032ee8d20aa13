/* The vectors that kernels are written in (a GCC and Clang extension).
 *
 * A variant defines VECTOR_BYTES and TARGET, and any of FMA, FMA_F32, FOLD_F32, LOAD_PART and STORE_PART
 * for which it has instructions.
 */
#ifndef EA_VECTOR_H
#define EA_VECTOR_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define KERNEL static TARGET
#define INLINE static inline __attribute__((always_inline)) TARGET

typedef double doubles __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t words __attribute__((vector_size(VECTOR_BYTES)));
typedef float floats __attribute__((vector_size(VECTOR_BYTES)));
typedef float four_floats __attribute__((vector_size(16)));

enum { LANES = VECTOR_BYTES / sizeof(double), FLOAT_LANES = VECTOR_BYTES / sizeof(float), LINE_BYTES = 64 };

#ifndef FMA
#define FMA(a, b, c) ((a) * (b) + (c))
#define FMA_F32 FMA
#endif
#ifndef FOLD_F32 /* to four floats with the same sum */
#define FOLD_F32(v) (v)
#endif

INLINE doubles splat(double value) { return value - (doubles){0}; }

INLINE doubles load(const double *from)
{
    doubles v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE floats load_f32(const float *from)
{
    floats v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE void store(double *to, doubles v) { memcpy(to, &v, sizeof v); }

/* The first n <= LANES lanes; the others are zero, and their memory is not touched. */
INLINE doubles load_part(const double *from, size_t n)
{
#ifdef LOAD_PART
    return LOAD_PART(from, n);
#else
    _Static_assert(LANES == 2, "a wider variant must define LOAD_PART");
    return (doubles){n > 0 ? from[0] : 0, n > 1 ? from[1] : 0};
#endif
}

INLINE void store_part(double *to, size_t n, doubles v)
{
#ifdef STORE_PART
    STORE_PART(to, n, v);
#else
    for (size_t i = 0; i < n; i++)
        to[i] = v[i];
#endif
}

/* Lane by lane, `where` being the result of a comparison. */
#define CHOOSE(where, yes, no) ((doubles)(((words)(where) & (words)(yes)) | (~(words)(where) & (words)(no))))

INLINE double sum_lanes(doubles v)
{
    double sum = 0;
    for (size_t i = 0; i < LANES; i += 2)
        sum += v[i] + v[i + 1];
    return sum;
}

#endif
