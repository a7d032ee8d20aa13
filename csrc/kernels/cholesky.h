/* Cholesky factors: making, updating and solving. All inner loops run along rows of R.
 *
 * Golub and Van Loan, Matrix Computations: gaxpy Cholesky, and updating by Givens rotations.
 */
#include <math.h>

#include "vector.h"

/* One stretch of eliminate(): `vectors` <= 8 vectors, kept in registers, the last with `last` lanes. */
INLINE void eliminate_stretch(size_t vectors, size_t last, size_t count, const double *weights, size_t weight_stride,
                              const double *rows, size_t stride, double scale, double *y)
{
    doubles sum[8];
    size_t whole = vectors - 1;
    for (size_t v = 0; v < whole; v++)
        sum[v] = load(y + v * LANES);
    sum[whole] = load_part(y + whole * LANES, last);
    for (size_t k = 0; k < count; k++) {
        doubles weight = -splat(weights[k * weight_stride]);
        for (size_t v = 0; v < whole; v++)
            sum[v] = FMA(weight, load(rows + k * stride + v * LANES), sum[v]);
        sum[whole] = FMA(weight, load_part(rows + k * stride + whole * LANES, last), sum[whole]);
    }
    for (size_t v = 0; v < whole; v++)
        store(y + v * LANES, sum[v] * scale);
    store_part(y + whole * LANES, last, sum[whole] * scale);
}

/* y = scale (y - sum over k < count of weights[k] rows[k]), for n columns. */
INLINE void eliminate(size_t n, size_t count, const double *weights, size_t weight_stride, const double *rows,
                      size_t stride, double scale, double *y)
{
#define STRETCH(vectors, last) \
    eliminate_stretch(vectors, last, count, weights, weight_stride, rows + j, stride, scale, y + j)
    size_t j = 0;
    for (; j + 8 * LANES <= n; j += 8 * LANES)
        STRETCH(8, LANES);
    /* The rest goes in one pass, as each pass waits on a chain of `count` additions however narrow it is. */
    size_t last = (n - j + LANES - 1) % LANES + 1;
    switch ((n - j + LANES - 1) / LANES) {
    case 1: STRETCH(1, last); break;
    case 2: STRETCH(2, last); break;
    case 3: STRETCH(3, last); break;
    case 4: STRETCH(4, last); break;
    case 5: STRETCH(5, last); break;
    case 6: STRETCH(6, last); break;
    case 7: STRETCH(7, last); break;
    case 8: STRETCH(8, last); break;
    }
#undef STRETCH
}

KERNEL size_t kernel_cholesky(size_t n, double *a, size_t stride)
{
    for (size_t i = 0; i < n; i++) {
        double *row = a + i * stride + i;
        eliminate(n - i, i, a + i, stride, a + i, stride, 1, row);
        if (!(row[0] > 0 && row[0] < INFINITY))
            return i + 1;
        eliminate(n - i, 0, a, stride, a, stride, 1 / sqrt(row[0]), row);
    }
    return 0;
}

/* Solves for `size` <= 8 unknowns from `first` on, and takes them out of the equations that follow. */
INLINE void solve_block(size_t size, size_t first, size_t n, const double *r, size_t stride, double *x)
{
    const double *corner = r + first * stride + first;
    double solved[8];
    for (size_t i = 0; i < size; i++) {
        double rest = x[first + i];
        for (size_t k = 0; k < i; k++)
            rest -= corner[k * stride + i] * solved[k];
        /* The reciprocal does not wait for the unknowns before it, as a division would. */
        x[first + i] = solved[i] = rest * (1 / corner[i * stride + i]);
    }
    eliminate(n - first - size, size, solved, 1, corner + size, stride, 1, x + first + size);
}

KERNEL void kernel_solve(size_t n, const double *r, size_t stride, double *x)
{
    size_t i = 0;
    for (; i + 8 <= n; i += 8)
        solve_block(8, i, n, r, stride, x);
    for (; i < n; i++)
        solve_block(1, i, n, r, stride, x);
}

KERNEL void kernel_cholesky_update(size_t n, double *r, size_t stride, double *x)
{
    for (size_t i = 0; i < n; i++) {
        double *row = r + i * stride;
        double length = sqrt(row[i] * row[i] + x[i] * x[i]);
        if (length == 0)
            continue;
        double cosine = row[i] / length, sine = x[i] / length;
        row[i] = length;
        /* The odd columns come first, so that each row loads x in the very vectors that the last one stored. */
        size_t j = i + 1;
        for (; j < n && (n - j) % LANES; j++) {
            double old = row[j];
            row[j] = cosine * old + sine * x[j];
            x[j] = cosine * x[j] - sine * old;
        }
        for (; j < n; j += LANES) {
            doubles old = load(row + j), rest = load(x + j);
            store(row + j, FMA(splat(sine), rest, cosine * old));
            store(x + j, FMA(splat(cosine), rest, -sine * old));
        }
    }
}
