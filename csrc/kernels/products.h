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

/* The sums of the lanes of `count` vectors, each added up in the same order wherever it stands. */
INLINE void store_totals(size_t count, const floats *sum, float *y)
{
    for (size_t k = 0; k < count; k += 4) {
        four_floats totals = add_pairs(add_pairs(FOLD_F32(sum[k]), FOLD_F32(sum[k + 1])),
                                       add_pairs(FOLD_F32(sum[k + 2]), FOLD_F32(sum[k + 3])));
        memcpy(y + k, &totals, (count - k < 4 ? count - k : 4) * sizeof(float));
    }
}

/* `rows` <= 8 rows times `count` <= 3 vectors, in registers.
 *
 * Short rows defeat the processor's own prefetching, and a large feeder's filters do not fit in any cache.
 */
INLINE void multiply_tile(size_t rows, size_t count, size_t stride, const float *a, const float *x, float *y,
                          size_t y_stride)
{
    enum { SHORT_ROW = 512, ROWS_AHEAD = 16 };
    uintptr_t ahead = (uintptr_t)a + ROWS_AHEAD * stride * sizeof(float); /* may be past the end */
    floats sum[3][8] = {{{0}}};
    for (size_t j = 0; j < stride; j += FLOAT_LANES) {
        for (size_t byte = 0; stride <= SHORT_ROW && byte < rows * VECTOR_BYTES; byte += LINE_BYTES)
            __builtin_prefetch((const void *)(ahead + rows * j * sizeof(float) + byte));
        for (size_t k = 0; k < rows; k++) {
            floats entries = load_f32(a + k * stride + j);
            for (size_t c = 0; c < count; c++)
                sum[c][k] = FMA_F32(entries, load_f32(x + c * stride + j), sum[c][k]);
        }
    }
    for (size_t c = 0; c < count; c++)
        store_totals(rows, sum[c], y + c * y_stride);
}

KERNEL void kernel_products_f32(size_t rows, size_t stride, const float *a, size_t count, const float *x, float *y)
{
#define TILE(height, width, i, c) \
    multiply_tile(height, width, stride, a + (i) * stride, x + (c) * stride, y + (c) * rows + (i), rows)
    for (size_t next = 0; rows >= 8 && next < rows; next += 8) {
        size_t i = next + 8 <= rows ? next : rows - 8, c = 0; /* a lone row takes nearly as long as eight again */
        for (; c + 3 <= count; c += 3) {
            TILE(4, 3, i, c);
            TILE(4, 3, i + 4, c);
        }
        for (; c < count; c++)
            TILE(8, 1, i, c);
    }
    for (size_t i = 0; rows < 8 && i < rows; i++)
        for (size_t c = 0; c < count; c++)
            TILE(1, 1, i, c);
#undef TILE
}

INLINE void subtract_few_rows(size_t rows, size_t n, const float *a, const float *weights, float *y)
{
    floats factors[8];
    for (size_t k = 0; k < rows; k++)
        factors[k] = -weights[k] - (floats){0};
    for (size_t j = 0; j < n; j += FLOAT_LANES) {
        floats sum = load_f32(y + j);
        for (size_t k = 0; k < rows; k++)
            sum = FMA_F32(factors[k], load_f32(a + k * n + j), sum);
        memcpy(y + j, &sum, sizeof sum);
    }
}

KERNEL void kernel_subtract_rows_f32(size_t rows, size_t n, const float *a, const float *weights, float *y)
{
    size_t i = 0;
    for (; i + 8 <= rows; i += 8)
        subtract_few_rows(8, n, a + i * n, weights + i, y);
    for (; i + 3 <= rows; i += 3)
        subtract_few_rows(3, n, a + i * n, weights + i, y);
    for (; i < rows; i++)
        subtract_few_rows(1, n, a + i * n, weights + i, y);
}

KERNEL int kernel_add_spans_f32(size_t n, float *const *sums, const float *const *addends, const float *bounds)
{
    words outside[EA_SPANS] = {{0}};
    float *to[EA_SPANS];
    const float *from[EA_SPANS - 1];
    memcpy(to, sums, sizeof to); /* or each store might have changed them */
    memcpy(from, addends, sizeof from);
    for (size_t i = 0; i < n; i += FLOAT_LANES) {
        floats v = load_f32(to[0] + i);
        for (size_t k = 0; k < EA_SPANS; k++) {
            if (k) {
                v += load_f32(from[k - 1] + i);
                memcpy(to[k] + i, &v, sizeof v);
            }
            const float *low = bounds + 2 * k * n + i;
            outside[k] |= (words)(v < load_f32(low)) | (words)(v > load_f32(low + n));
        }
    }
    int loud = 0;
    for (size_t k = 0; k < EA_SPANS; k++)
        for (size_t i = 0; i < LANES; i++)
            loud |= (outside[k][i] != 0) << k;
    return loud;
}
