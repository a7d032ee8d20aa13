/* The numeric kernels: one table of functions for each instruction set, chosen at run time.
 *
 * Matrices are row-major, and `stride` is the distance between rows in elements. A Cholesky factor R is upper
 * triangular, A = R'R; nothing below its diagonal is read or written. No kernel allocates or needs aligned
 * memory, and results do not depend on alignment. Variants differ from each other by rounding.
 *
 * To add a kernel: list it here, write it plainly in portable.c and in vectors in kernels/, declare it in
 * edge_agent/_core/kernels.pxd, and give it a run_ function in tests/kernels/driver.c.
 */
#ifndef EA_KERNELS_H
#define EA_KERNELS_H

#include <stddef.h>

#define EA_ROW_FLOATS 16 /* rows of a float32 matrix are padded with zeros to a multiple of this */
#define EA_SPANS 5       /* rows of sums in add_spans_f32 */
#define EA_WIDEST_EXPONENT 700.0

#define EA_KERNELS(X)                                                                                        \
    X(double, dot, (size_t n, const double *x, const double *y))                                             \
    /* y += a x */                                                                                           \
    X(void, axpy, (size_t n, double a, const double *x, double *y))                                          \
    /* y = A x, for `count` vectors x that are padded as A's rows are. No y depends on how many are taken. */ \
    X(void, products_f32, (size_t rows, size_t stride, const float *a, size_t count, const float *x, float *y)) \
    /* y -= A' weights. n is a padded length, and A's stride. */                                             \
    X(void, subtract_rows_f32, (size_t rows, size_t n, const float *a, const float *weights, float *y))      \
    /* sums[k] = sums[k - 1] + addends[k - 1], from k = 1. Bit k of the result says that an entry of sums[k] is \
     * below row 2k of `bounds` or above row 2k + 1. n is a padded length, and their stride. */              \
    X(int, add_spans_f32, (size_t n, float *const *sums, const float *const *addends, const float *bounds))  \
    /* y = log(x). y may be x. */                                                                            \
    X(void, log, (size_t n, const double *x, double *y))                                                     \
    /* A becomes R. Returns 0, or the order of the first leading minor that is not positive definite. */     \
    X(size_t, cholesky, (size_t n, double *a, size_t stride))                                                \
    /* R becomes the factor of R'R + xx'. R may be singular. x is overwritten. */                            \
    X(void, cholesky_update, (size_t n, double *r, size_t stride, double *x))                                \
    /* x becomes inverse(R') x, whose squared length is x' inverse(A) x. */                                  \
    X(void, solve, (size_t n, const double *r, size_t stride, double *x))                            \
    /* y = exp(x), which is 0 for x below -EA_WIDEST_EXPONENT and infinite above it. y may be x. */          \
    X(void, exp, (size_t n, const double *x, double *y))

typedef struct {
    const char *name;
#define EA_FIELD(result, name, parameters) result(*name) parameters;
    EA_KERNELS(EA_FIELD)
#undef EA_FIELD
} ea_kernels;

#define EA_ENTRY(result, name, parameters) .name = kernel_##name,
#define EA_TABLE(variant) const ea_kernels ea_##variant = {.name = #variant, EA_KERNELS(EA_ENTRY)}

/* The vector variants need the extensions of GCC or Clang. */
#if defined(__GNUC__) && defined(__x86_64__)
#define EA_X86_VECTORS
#elif defined(__GNUC__) && defined(__aarch64__)
#define EA_ARM_VECTORS
#endif

/* The variants that this processor can run, from the portable one (0) to the fastest; then NULL. */
const ea_kernels *ea_variant(size_t index);

#endif
