#include "evidence.h"

#include <math.h>
#include <string.h>

#define TINY_PIVOT 1e-9
#define STEADY_SIGMAS 3.0
#define BLAMED 0.7 /* the belief in a wrong meter from which it is acted on */
#define MAX_PHASES 3
#define NO_METER ((size_t)-1)

/* Fills in the links' entries of an array over signatures from the shapes' entries. */
static void join(const ea_bank *bank, double *values)
{
    double *restrict links = values + bank->meters;
    const double *restrict shapes = links + bank->links;
    for (size_t s = 0; s < bank->links; s++) {
        const ea_link *link = &bank->link[s];
        links[s] = link->one_weight * shapes[link->one] + link->other_weight * shapes[link->other];
    }
}

static ea_evidence project(const ea_kernels *kernel, const ea_bank *bank)
{
    size_t m = bank->meters, n = bank->signatures;
    double *work = bank->work;
    ea_evidence e = {.scores = work, .y = work + n, .spare = work + 2 * n, .rows = work + 5 * n};
    e.norms = bank->norms, e.units = bank->units; /* until a reading is removed; then rows 3 and 4 */
    double *restrict x = e.spare;
    for (size_t i = 0; i < m; i++) {
        double distance = (bank->levels[i] - bank->offsets[i] - bank->mean[i]) * bank->sharpness[i];
        x[i] = isnan(distance) ? 0 : distance;
    }
    memcpy(e.scores, x, m * sizeof(double));
    for (size_t k = 0; k < bank->modes; k++)
        kernel->axpy(m, -kernel->dot(m, bank->gains + k * n, x), bank->gains + k * n, e.scores);
    e.total = kernel->dot(m, x, e.scores);
    kernel->matvec_f32(n - m - bank->links, m, bank->shapes, bank->stride, e.scores, e.scores + m + bank->links);
    join(bank, e.scores);
    return e;
}

/* One step of Cholesky elimination on P, applied to every s'Px and s'Ps. */
static void marginalise(const ea_kernels *kernel, const ea_bank *bank, ea_evidence *e, size_t meter)
{
    size_t m = bank->meters, n = bank->signatures;
    double *row = e->rows + e->removed * n;
    memset(row, 0, m * sizeof(double));
    row[meter] = 1;
    for (size_t first = m + bank->links, s = first; s < n; s++)
        row[s] = bank->shapes[(s - first) * bank->stride + meter];
    join(bank, row);
    for (size_t k = 0; k < bank->modes; k++)
        kernel->axpy(n, -bank->gains[k * n + meter], bank->gains + k * n, row);
    for (size_t k = 0; k < e->removed; k++)
        kernel->axpy(n, -e->rows[k * n + meter], e->rows + k * n, row);

    double inverse = 1 / sqrt(fmax(row[meter], TINY_PIVOT)), z = e->scores[meter] * inverse;
    kernel->scale(n, inverse, 0, row);
    kernel->axpy(n, -z, row, e->scores);
    double *norms = bank->work + 3 * n;
    if (!e->removed)
        e->norms = memcpy(norms, bank->norms, n * sizeof(double));
    kernel->add_squares(n, -1, row, norms);
    e->total -= z * z;
    e->removed++;
}

static void standardise(const ea_kernels *kernel, const ea_bank *bank, ea_evidence *e)
{
    if (e->removed) {
        double *units = bank->work + 4 * bank->signatures;
        kernel->inverse_roots(bank->signatures, e->norms, EA_TINY_NORM, units);
        e->units = units;
    }
    e->best = kernel->multiply(bank->signatures, e->scores, e->units, e->y);
}

double ea_blame(const ea_bank *bank, size_t meter)
{
    double belief = 0;
    for (size_t f = 0, h = 0; f < bank->families; h += bank->family[f++].count)
        if (bank->family[f].meter)
            belief += bank->beliefs[h + meter];
    return belief;
}

/* Whether a meter has been off by the same amount for long enough, and still is. */
static int is_steady(const ea_bank *bank, const ea_evidence *e, size_t meter)
{
    for (size_t f = 0, h = meter; f < bank->families; h += bank->family[f++].count)
        if (bank->family[f].meter && bank->family[f].wander == 0 && bank->beliefs[h] > 0.5)
            return bank->ages[h] >= bank->tuning.steady_frames && fabs(e->y[meter] - bank->sizes[h]) < STEADY_SIGMAS;
    return 0;
}

/* The most x'Px that a healthy frame is likely to have. */
static double chance_energy(const ea_bank *bank, const ea_evidence *e)
{
    double freedom = (double)(bank->meters - e->removed);
    return bank->tuning.misfit * (freedom + 2 * sqrt(2 * freedom));
}

/* A second wrong meter besides `first`: another phase of its device or, if `elsewhere`, another device. */
static size_t second_meter(const ea_bank *bank, const ea_evidence *e, size_t first, int elsewhere)
{
    size_t n = bank->signatures, second = NO_METER;
    double most = bank->tuning.off_energy, rest = e->total - e->y[first] * e->y[first];
    for (size_t i = 0; i < bank->meters; i++) {
        int sibling = bank->buses[i] == bank->buses[first];
        if (i == first || isnan(bank->levels[i]) || sibling == elsewhere)
            continue;
        double coupling = 0;
        for (size_t k = 0; k < bank->modes; k++)
            coupling -= bank->gains[k * n + i] * bank->gains[k * n + first];
        for (size_t k = 0; k < e->removed; k++)
            coupling -= e->rows[k * n + i] * e->rows[k * n + first];
        double score = e->scores[i] - coupling * e->scores[first] / e->norms[first];
        double energy = score * score / fmax(e->norms[i] - coupling * coupling / e->norms[first], EA_TINY_NORM);
        if (energy > most && (sibling || rest - energy < chance_energy(bank, e)))
            most = energy, second = i;
    }
    return second;
}

static double deviation(const ea_bank *bank, const ea_evidence *e, size_t meter)
{
    return bank->noise[meter] * e->scores[meter] / fmax(e->norms[meter], EA_TINY_NORM);
}

/* The meter that is most believed to be wrong, if it is believed that one is. */
static size_t blamed_meter(const ea_bank *bank, const ea_evidence *e)
{
    size_t blamed = NO_METER;
    double most = 0, all = 0;
    for (size_t i = 0; i < bank->meters; i++) {
        double belief = e->y[i] != 0 && !isnan(bank->levels[i]) ? ea_blame(bank, i) : 0;
        all += belief;
        if (belief > most)
            most = belief, blamed = i;
    }
    return all > BLAMED ? blamed : NO_METER;
}

/* A reading to leave out before the hypotheses are weighed. */
static size_t wrong_meter(const ea_bank *bank, const ea_evidence *e)
{
    size_t worst = 0, blamed = blamed_meter(bank, e);
    for (size_t i = 1; i < bank->meters; i++)
        if (fabs(e->y[i]) > fabs(e->y[worst]))
            worst = i;
    int alone = e->y[worst] * e->y[worst] > 0.9 * e->best && !isnan(bank->levels[worst]);
    if (alone && (fabs(deviation(bank, e, worst)) > bank->tuning.absurd || bank->levels[worst] == bank->previous[worst]))
        return worst;
    if (blamed != NO_METER && is_steady(bank, e, blamed))
        return blamed;
    size_t first = blamed != NO_METER ? blamed : alone ? worst : NO_METER;
    return first == NO_METER ? NO_METER : second_meter(bank, e, first, 0);
}

/* The hypotheses allow for one thing wrong at a time. When a second meter goes off, the first one's error is settled
 * as an offset, until the meter reads true without it. Returns whether an offset has changed. */
static int settle(ea_bank *bank, const ea_evidence *e)
{
    for (size_t i = 0; i < bank->meters; i++)
        if (bank->offsets[i] != 0 && e->y[i] != 0 && -2 * deviation(bank, e, i) / bank->offsets[i] > 1) {
            bank->offsets[i] = 0;
            return 1;
        }
    size_t first = blamed_meter(bank, e);
    if (first == NO_METER || isnan(bank->deviations[first]) || second_meter(bank, e, first, 1) == NO_METER)
        return 0;
    bank->offsets[first] = bank->deviations[first]; /* still that of the frame before */
    memset(bank->beliefs, 0, (bank->hypotheses + 1) * sizeof(double));
    bank->beliefs[bank->hypotheses + 1] = 1;
    return 1;
}

static ea_evidence marginal(const ea_kernels *kernel, const ea_bank *bank)
{
    ea_evidence e = project(kernel, bank);
    for (size_t i = 0; i < bank->meters; i++)
        if (isnan(bank->levels[i]))
            marginalise(kernel, bank, &e, i);
    standardise(kernel, bank, &e);
    return e;
}

ea_evidence ea_gather(const ea_kernels *kernel, ea_bank *bank)
{
    ea_evidence e = marginal(kernel, bank);
    for (size_t allowed = MAX_PHASES; allowed && e.best > bank->tuning.off_energy && settle(bank, &e); allowed--)
        e = marginal(kernel, bank);
    for (size_t i = 0; i < bank->meters; i++)
        bank->deviations[i] = NAN;
    for (size_t allowed = MAX_PHASES + bank->meters / 16; allowed && e.best > bank->tuning.off_energy; allowed--) {
        size_t i = wrong_meter(bank, &e);
        if (i == NO_METER)
            break;
        bank->deviations[i] = deviation(bank, &e, i) + bank->offsets[i];
        bank->previous[i] = bank->levels[i];
        bank->levels[i] = NAN;
        marginalise(kernel, bank, &e, i);
        standardise(kernel, bank, &e);
    }
    return e;
}
