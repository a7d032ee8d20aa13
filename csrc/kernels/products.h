/* Products and sums of vectors and matrices. */
#include "vector.h"

KERNEL double kernel_dot(size_t n, const double *x, const double *y)
{
    doubles sum[4] = {{0}}; /* four chains hide the latency of an addition */
    size_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        for (size_t k = 0; k < 4; k++)
            sum[k] = FMA(load(x + i + k * LANES), load(y + i + k * LANES), sum[k]);
    for (; i + LANES <= n; i += LANES)
        sum[0] = FMA(load(x + i), load(y + i), sum[0]);
    sum[1] = FMA(load_part(x + i, n - i), load_part(y + i, n - i), sum[1]);
    return sum_lanes((sum[0] + sum[1]) + (sum[2] + sum[3]));
}

KERNEL void kernel_axpy(size_t n, double a, const double *x, double *y)
{
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
        store(y + i, FMA(splat(a), load(x + i), load(y + i)));
    store_part(y + i, n - i, FMA(splat(a), load_part(x + i, n - i), load_part(y + i, n - i)));
}

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (int32_t __attribute__((vector_size(16)))){__VA_ARGS__})
#endif

INLINE four_floats add_pairs(four_floats a, four_floats b)
{
    return SHUFFLE(a, b, 0, 2, 4, 6) + SHUFFLE(a, b, 1, 3, 5, 7);
}

/* y += A x for `rows` <= 8 rows at once, which share each load of x and the final shuffles. */
INLINE void add_row_products(size_t rows, size_t columns, const float *a, size_t stride, const float *x, double *y)
{
    floats sum[8] = {{0}};
    for (size_t j = 0; j < columns; j += FLOAT_LANES)
        for (size_t k = 0; k < rows; k++)
            sum[k] = FMA_F32(load_f32(a + k * stride + j), load_f32(x + j), sum[k]);
    for (size_t k = 0; k < rows; k += 4) {
        four_floats totals = add_pairs(add_pairs(FOLD_F32(sum[k]), FOLD_F32(sum[k + 1])),
                                       add_pairs(FOLD_F32(sum[k + 2]), FOLD_F32(sum[k + 3])));
        for (size_t i = 0; i < 4 && k + i < rows; i++)
            y[k + i] += totals[i];
    }
}

KERNEL void kernel_matvec_f32(size_t rows, size_t columns, const float *a, size_t stride, const double *x, double *y)
{
    enum { CHUNK = 1024 };
    _Alignas(64) float narrow[CHUNK + FLOAT_LANES];
    for (size_t i = 0; i < rows; i++)
        y[i] = 0;
    for (size_t first = 0; first < columns; first += CHUNK) {
        size_t width = columns - first < CHUNK ? columns - first : CHUNK, i = 0;
        for (size_t j = 0; j < width; j++)
            narrow[j] = (float)x[first + j];
        memset(narrow + width, 0, sizeof(floats));
        for (; i + 8 <= rows; i += 8)
            add_row_products(8, width, a + i * stride + first, stride, narrow, y + i);
        for (; i < rows; i++)
            add_row_products(1, width, a + i * stride + first, stride, narrow, y + i);
    }
}

KERNEL int kernel_add_and_test_f32(size_t n, const float *x, const float *y, float *sum, const float *low,
                                   const float *high)
{
    words outside = {0};
    for (size_t i = 0; i < n; i += FLOAT_LANES) {
        floats v = load_f32(x + i) + load_f32(y + i);
        memcpy(sum + i, &v, sizeof v);
        outside |= (words)(v < load_f32(low + i)) | (words)(v > load_f32(high + i));
    }
    uint64_t any = 0;
    for (size_t i = 0; i < LANES; i++)
        any |= outside[i];
    return any != 0;
}
