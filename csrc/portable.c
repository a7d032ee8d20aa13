/* The kernels in standard C, for any processor and compiler. The other variants are checked against these. */
#include <float.h>
#include <math.h>

#include "kernels.h"

enum { CHAINS = 8 }; /* separate sums, which a compiler may keep in one vector */

static double kernel_dot(size_t n, const double *x, const double *y)
{
    double sums[CHAINS] = {0}, total = 0;
    size_t i = 0;
    for (; i + CHAINS <= n; i += CHAINS)
        for (size_t k = 0; k < CHAINS; k++)
            sums[k] += x[i + k] * y[i + k];
    for (; i < n; i++)
        total += x[i] * y[i];
    for (size_t k = 0; k < CHAINS; k++)
        total += sums[k];
    return total;
}

static void kernel_axpy(size_t n, double a, const double *x, double *y)
{
    for (size_t i = 0; i < n; i++)
        y[i] += a * x[i];
}

static void kernel_products_f32(size_t rows, size_t stride, const float *a, size_t count, const float *x, float *y)
{
    for (size_t i = 0; i < rows; i++)
        for (size_t c = 0; c < count; c++) {
            float sums[CHAINS] = {0}, total = 0;
            for (size_t j = 0; j < stride; j += CHAINS)
                for (size_t k = 0; k < CHAINS; k++)
                    sums[k] += a[i * stride + j + k] * x[c * stride + j + k];
            for (size_t k = 0; k < CHAINS; k++)
                total += sums[k];
            y[c * rows + i] = total;
        }
}

static void kernel_subtract_rows_f32(size_t rows, size_t n, const float *a, const float *weights, float *y)
{
    for (size_t i = 0; i < rows; i++)
        for (size_t j = 0; j < n; j++)
            y[j] -= weights[i] * a[i * n + j];
}

static int kernel_add_spans_f32(size_t n, float *const *sums, const float *const *addends, const float *bounds)
{
    int loud = 0;
    for (size_t k = 0; k < EA_SPANS; k++) {
        const float *low = bounds + 2 * k * n, *high = low + n;
        int outside = 0;
        for (size_t i = 0; k && i < n; i++)
            sums[k][i] = sums[k - 1][i] + addends[k - 1][i];
        for (size_t i = 0; i < n; i++)
            outside |= (sums[k][i] < low[i]) | (sums[k][i] > high[i]);
        loud |= outside << k;
    }
    return loud;
}

static void kernel_log(size_t n, const double *x, double *y)
{
    for (size_t i = 0; i < n; i++)
        y[i] = log(x[i]);
}

static void kernel_exp(size_t n, const double *x, double *y)
{
    for (size_t i = 0; i < n; i++)
        y[i] = x[i] < -EA_WIDEST_EXPONENT ? 0 : exp(x[i] > EA_WIDEST_EXPONENT ? DBL_MAX : x[i]);
}

static size_t kernel_cholesky(size_t n, double *a, size_t stride)
{
    for (size_t i = 0; i < n; i++) {
        double *row = a + i * stride + i;
        for (size_t k = 0; k < i; k++)
            kernel_axpy(n - i, -a[k * stride + i], a + k * stride + i, row);
        if (!(row[0] > 0 && isfinite(row[0])))
            return i + 1;
        double scale = 1 / sqrt(row[0]);
        for (size_t j = 0; j < n - i; j++)
            row[j] *= scale;
    }
    return 0;
}

static void kernel_cholesky_update(size_t n, double *r, size_t stride, double *x)
{
    for (size_t i = 0; i < n; i++) {
        double *row = r + i * stride, length = sqrt(row[i] * row[i] + x[i] * x[i]);
        if (length == 0)
            continue;
        double cosine = row[i] / length, sine = x[i] / length;
        row[i] = length;
        for (size_t j = i + 1; j < n; j++) {
            double old = row[j];
            row[j] = cosine * old + sine * x[j];
            x[j] = cosine * x[j] - sine * old;
        }
    }
}

static void kernel_solve(size_t n, const double *r, size_t stride, double *x)
{
    for (size_t i = 0; i < n; i++) {
        x[i] /= r[i * stride + i];
        kernel_axpy(n - i - 1, -x[i], r + i * stride + i + 1, x + i + 1);
    }
}

EA_TABLE(portable);
