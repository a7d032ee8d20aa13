/* Checks every variant of every kernel against the portable one. Run by .ci/kernels.
 *
 * Each array has its exact size and ends at a page that cannot be touched, since sanitizers do not see masked
 * vector loads. Whole arrays are compared, so a write between rows or below a diagonal shows too.
 */
#define _DEFAULT_SOURCE
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kernels.h"

enum { MOST_ARRAYS = 8, ROOM = 1 << 20, GAP = 3 /* elements between rows */ };

typedef struct {
    double *values;
    size_t count;
} array;

static char *rooms[MOST_ARRAYS];
static size_t arrays_taken;
static uint64_t random_state;

static double uniform(void)
{
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return (double)(random_state >> 11) * 0x1p-52 - 1;
}

static void map_rooms(void)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    for (size_t i = 0; i < MOST_ARRAYS; i++) {
        rooms[i] = mmap(NULL, ROOM + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (rooms[i] == MAP_FAILED || mprotect(rooms[i] + ROOM, page, PROT_NONE)) {
            perror("mmap");
            exit(2);
        }
    }
}

static void *take(size_t bytes) { return rooms[arrays_taken++] + ROOM - bytes; }

static array vector(size_t count)
{
    array x = {take(count * sizeof(double)), count};
    for (size_t i = 0; i < count; i++)
        x.values[i] = uniform();
    return x;
}

static array matrix(size_t rows, size_t columns) { return vector(rows ? rows * (columns + GAP) - GAP : 0); }

/* Diagonally dominant, so both positive definite and a well-conditioned factor. */
static array dominant(size_t n)
{
    array a = matrix(n, n);
    for (size_t i = 0; i < n; i++)
        a.values[i * (n + GAP) + i] += (double)n + 1;
    return a;
}

static array scalar(double value)
{
    array x = vector(1);
    x.values[0] = value;
    return x;
}

/* Ordinary values times `scale`, with each special one in each lane as n varies. */
static array with_specials(size_t n, double scale)
{
    const double specials[] = {-INFINITY, INFINITY, NAN, 0, -0.0, 1, -708, -709, 709.7, 710, 5e-324, DBL_MAX, -DBL_MAX};
    array x = vector(n);
    for (size_t i = 0; i < n; i++)
        x.values[i] = i % 3 ? x.values[i] * scale : specials[(n + i / 3) % (sizeof specials / sizeof *specials)];
    return x;
}

static array run_dot(const ea_kernels *k, size_t n)
{
    array x = vector(n), y = vector(n);
    return scalar(k->dot(n, x.values, y.values));
}

static array run_axpy(const ea_kernels *k, size_t n)
{
    array x = vector(n), y = vector(n);
    k->axpy(n, -0.7, x.values, y.values);
    return y;
}

static float *floats(size_t count)
{
    float *values = take(count * sizeof(float));
    for (size_t i = 0; i < count; i++)
        values[i] = (float)uniform();
    return values;
}

static array widened(const float *values, size_t count)
{
    array x = vector(count);
    for (size_t i = 0; i < count; i++)
        x.values[i] = values[i];
    return x;
}

static array run_products_f32(const ea_kernels *k, size_t n)
{
    size_t rows = n % 19, stride = n * n / 128 * EA_ROW_FLOATS, count = n % 8;
    float *a = floats(rows * stride), *x = floats(count * stride), *y = floats(count * rows);
    k->products_f32(rows, stride, a, count, x, y);
    return widened(y, count * rows);
}

static array run_subtract_rows_f32(const ea_kernels *k, size_t n)
{
    size_t rows = n % 19, length = n / 8 * EA_ROW_FLOATS;
    float *a = floats(rows * length), *weights = floats(rows), *y = floats(length);
    k->subtract_rows_f32(rows, length, a, weights, y);
    return widened(y, length);
}

/* The sums, and then the verdict. For two sizes in three, a sum is out of bounds from some span on. */
static array run_add_spans_f32(const ea_kernels *k, size_t n)
{
    size_t length = n / 8 * EA_ROW_FLOATS, count = EA_SPANS * length;
    float *all = floats(count), *earlier = floats(count - length), *bounds = floats(2 * count), *sums[EA_SPANS];
    const float *addends[EA_SPANS - 1];
    for (size_t i = 0; i < 2 * count; i++)
        bounds[i] += i / length % 2 ? 7 : -7;
    for (size_t span = 0; span < EA_SPANS; span++)
        sums[span] = all + span * length;
    for (size_t span = 1; span < EA_SPANS; span++)
        addends[span - 1] = earlier + (span - 1) * length;
    if (length && n % 3)
        (n % EA_SPANS ? earlier + (n % EA_SPANS - 1) * length : all)[n * 7 % length] = n % 3 == 1 ? -20 : 20;
    int loud = k->add_spans_f32(length, sums, addends, bounds);
    array result = vector(count + 1);
    for (size_t i = 0; i <= count; i++)
        result.values[i] = i < count ? all[i] : (float)loud;
    return result;
}

static array run_log(const ea_kernels *k, size_t n)
{
    array x = with_specials(n, 1e3);
    k->log(n, x.values, x.values);
    return x;
}

static array run_exp(const ea_kernels *k, size_t n)
{
    array x = with_specials(n, 3);
    k->exp(n, x.values, x.values);
    return x;
}

static array run_cholesky(const ea_kernels *k, size_t n)
{
    array a = dominant(n);
    size_t failed_minor = k->cholesky(n, a.values, n + GAP);
    return failed_minor ? scalar((double)failed_minor) : a;
}

static array run_cholesky_update(const ea_kernels *k, size_t n)
{
    array r = dominant(n);
    k->cholesky_update(n, r.values, n + GAP, vector(n).values);
    return r;
}

static array run_solve(const ea_kernels *k, size_t n)
{
    array r = dominant(n), x = vector(n);
    k->solve(n, r.values, n + GAP, x.values);
    return x;
}

typedef array (*run)(const ea_kernels *, size_t);

static array from_the_same_input(run kernel, const ea_kernels *variant, size_t n)
{
    arrays_taken = 0;
    random_state = n;
    return kernel(variant, n);
}

static int agrees(const char *name, run kernel, const ea_kernels *variant)
{
    static double expected[ROOM / sizeof(double)];
    double tolerance = strstr(name, "f32") ? 1e-4 : 1e-13;
    for (size_t n = 0; n <= 140; n++) {
        array portable = from_the_same_input(kernel, ea_variant(0), n);
        memcpy(expected, portable.values, portable.count * sizeof(double));
        array got = from_the_same_input(kernel, variant, n);
        for (size_t i = 0; i < got.count; i++) {
            double a = got.values[i], b = expected[i];
            int close = isfinite(b) ? fabs(a - b) <= tolerance * (1 + fabs(b)) : a == b || (isnan(a) && isnan(b));
            if (!close || got.count != portable.count) {
                printf("%s %s, size %zu, entry %zu: %.17g, but portable has %.17g\n", variant->name, name, n, i, a, b);
                return 0;
            }
        }
    }
    return 1;
}

int main(void)
{
    int failures = 0;
    map_rooms();
    for (size_t index = 0; ea_variant(index); index++) {
        int before = failures;
        /* A kernel that is added without a run_ function here does not compile. */
#define CHECK(result, name, parameters) failures += !agrees(#name, run_##name, ea_variant(index));
        EA_KERNELS(CHECK)
        printf("%s: %s\n", ea_variant(index)->name, failures == before ? "ok" : "FAILED");
    }
    return failures != 0;
}
