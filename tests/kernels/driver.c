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

#include "bank.h"
#include "kernels.h"

enum { MOST_ARRAYS = 19, ROOM = 1 << 20, GAP = 3 /* elements between rows */ };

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

static double *zeros(size_t count) { return memset(take(count * sizeof(double)), 0, count * sizeof(double)); }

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

static array run_matvec_f32(const ea_kernels *k, size_t n)
{
    size_t rows = n % 19, columns = n * n / 8, stride = (columns + EA_ROW_FLOATS - 1) / EA_ROW_FLOATS * EA_ROW_FLOATS;
    float *a = take(rows * stride * sizeof(float));
    for (size_t i = 0; i < rows * stride; i++)
        a[i] = i % stride < columns ? (float)uniform() : 0;
    array x = vector(columns), y = vector(rows);
    k->matvec_f32(rows, columns, a, stride, x.values, y.values);
    return y;
}

static array run_exp(const ea_kernels *k, size_t n)
{
    array x = with_specials(n, 30), y = vector(n);
    k->exp(n, x.values, y.values);
    return y;
}

static array run_log(const ea_kernels *k, size_t n)
{
    array x = with_specials(n, 1e3);
    k->log(n, x.values, x.values);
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

static array run_sum(const ea_kernels *k, size_t n) { return scalar(k->sum(n, vector(n).values)); }

static array run_scale(const ea_kernels *k, size_t n)
{
    array x = vector(n);
    k->scale(n, -0.7, 0.2, x.values);
    return x;
}

static array run_add_squares(const ea_kernels *k, size_t n)
{
    array x = vector(n), y = vector(n);
    k->add_squares(n, -0.7, x.values, y.values);
    return y;
}

static array run_inverse_roots(const ea_kernels *k, size_t n)
{
    array x = vector(n), y = vector(n);
    k->inverse_roots(n, x.values, 0.01, y.values);
    return y;
}

static array run_multiply(const ea_kernels *k, size_t n)
{
    array x = vector(n), y = vector(n), z = vector(n);
    double largest = k->multiply(n, x.values, y.values, z.values);
    return n % 2 ? z : scalar(largest);
}

static array magnitudes(size_t n)
{
    array x = vector(n);
    for (size_t i = 0; i < n; i++)
        x.values[i] = fabs(x.values[i]);
    return x;
}

static array run_follow(const ea_kernels *k, size_t n)
{
    const ea_course course = {0.9, 1e-3, 8, 1, 1.05, 1, 0.25, 0.7, 0.6, 0.8};
    array y = vector(n), ratios = magnitudes(n), state[] = {magnitudes(n), vector(n), magnitudes(n)};
    for (size_t i = 0; i < n; i += 5)
        y.values[i] = 0;
    double mass = k->follow(n, &course, y.values, ratios.values, state[0].values, state[1].values, state[2].values);
    return n % 7 ? state[n % 3] : scalar(mass);
}

/* Many frames of a whole bank, with missing, frozen and absurd readings and a step. Returns each frame's log odds. */
static array run_bank_f32(const ea_kernels *k, size_t n)
{
    enum { FRAMES = 40 };
    size_t m = 2 + n % 23, shaped = 1 + n % 31, all = m + 1 + shaped, count = 1 + shaped + 2 * m;
    size_t stride = (m + EA_ROW_FLOATS - 1) / EA_ROW_FLOATS * EA_ROW_FLOATS;
    float *shapes = take(shaped * stride * sizeof(float));
    array gains = vector(all), norms = vector(all), noise = vector(m), buses = vector(m), odds = vector(FRAMES);
    for (size_t i = 0; i < m; i++) {
        gains.values[i] = 0.99 / sqrt((double)m), norms.values[i] = 1 - gains.values[i] * gains.values[i];
        noise.values[i] = 1e-3, buses.values[i] = (double)(i / 2);
    }
    for (size_t s = 0; s < shaped; s++) {
        double gain = 0, length = 0;
        for (size_t i = 0; i < stride; i++) {
            double entry = shapes[s * stride + i] = i < m ? (float)uniform() : 0;
            gain += entry * gains.values[0], length += entry * entry;
        }
        gains.values[m + 1 + s] = gain, norms.values[m + 1 + s] = length - gain * gain;
    }
    const ea_link link = {0, 0, 3, -2}; /* the first shape again */
    gains.values[m] = gains.values[m + 1], norms.values[m] = norms.values[m + 1];
    double *units = zeros(all), *sharpness = zeros(m);
    k->inverse_roots(all, norms.values, 1e-4, units);
    k->scale(m, 0, 1e3, sharpness);
    const ea_family families[] = {
        {m, 1 + shaped, 1, 0, 1e-5, 0, 1.5, INFINITY, 1, 1, 0.25, 0.7},
        {0, m, 0, 1, 1e-4, 0.3, 1.5, INFINITY, 0, 9, 1, 1},
        {0, m, 0, 1, 1e-4, 0.01, 1.5, 100, 1, 0, 0, 0},
    };
    ea_bank bank = {
        .meters = m, .links = 1, .link = &link, .units = units, .sharpness = sharpness,
        .signatures = all, .modes = 1, .stride = stride, .families = 3, .hypotheses = count,
        .tuning = {1.5, 60, 8, 25, 0.1, 6, 0.005, 1e-5, 0}, .family = families, .shapes = shapes,
        .gains = gains.values, .norms = norms.values, .noise = noise.values, .buses = buses.values,
        .offsets = zeros(m), .mean = zeros(m), .previous = zeros(m), .beliefs = zeros(count + 2), .ages = zeros(count + 1),
        .sizes = zeros(count), .levels = zeros(m), .deviations = zeros(m), .work = zeros((m + 5) * all),
    };
    bank.beliefs[count + 1] = 1;
    for (size_t frame = 0; frame < FRAMES; frame++) {
        for (size_t i = 0; i < m; i++)
            bank.levels[i] = uniform() > 0.8 || frame == 5 ? NAN : 1e-3 * uniform() + (frame > 20 + 4 * i) * 0.02;
        if (frame == 10)
            bank.levels[0] = 0.5;
        odds.values[frame] = ea_bank_step(k, &bank, 0);
    }
    return odds;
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
        CHECK(, bank_f32, )
        printf("%s: %s\n", ea_variant(index)->name, failures == before ? "ok" : "FAILED");
    }
    return failures != 0;
}
