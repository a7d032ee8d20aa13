#include "evidence.h"

#include <math.h>
#include <string.h>

#define TINY_PIVOT 1e-9
#define STEADY_SIGMAS 3.0
#define BLAMED 0.7 /* the belief in a wrong meter from which it is acted on */
#define MAX_PHASES 3
#define NO_METER ((size_t)-1)

static ea_evidence project(const ea_kernels *kernel, const ea_bank *bank)
{
    size_t m = bank->meters, n = bank->signatures;
    double *work = bank->work;
    ea_evidence e = {.scores = work, .norms = work + n, .y = work + 2 * n, .spare = work + 3 * n, .rows = work + 4 * n};
    double *x = e.spare;
    for (size_t i = 0; i < m; i++)
        e.scores[i] = x[i] = isnan(bank->levels[i]) ? 0 : (bank->levels[i] - bank->mean[i]) / bank->noise[i];
    for (size_t k = 0; k < bank->modes; k++)
        kernel->axpy(m, -kernel->dot(m, bank->gains + k * n, x), bank->gains + k * n, e.scores);
    e.total = kernel->dot(m, x, e.scores);
    kernel->matvec_f32(n - m, m, bank->shapes, bank->stride, e.scores, e.scores + m);
    memcpy(e.norms, bank->norms, n * sizeof(double));
    return e;
}

/* One step of Cholesky elimination on P, applied to every s'Px and s'Ps. */
static void marginalise(const ea_kernels *kernel, const ea_bank *bank, ea_evidence *e, size_t meter)
{
    size_t m = bank->meters, n = bank->signatures;
    double *row = e->rows + e->removed * n;
    memset(row, 0, m * sizeof(double));
    row[meter] = 1;
    for (size_t s = m; s < n; s++)
        row[s] = bank->shapes[(s - m) * bank->stride + meter];
    for (size_t k = 0; k < bank->modes; k++)
        kernel->axpy(n, -bank->gains[k * n + meter], bank->gains + k * n, row);
    for (size_t k = 0; k < e->removed; k++)
        kernel->axpy(n, -e->rows[k * n + meter], e->rows + k * n, row);

    double inverse = 1 / sqrt(fmax(row[meter], TINY_PIVOT)), z = e->scores[meter] * inverse;
    kernel->scale(n, inverse, 0, row);
    kernel->axpy(n, -z, row, e->scores);
    kernel->add_squares(n, -1, row, e->norms);
    e->total -= z * z;
    e->removed++;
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

/* A second wrong meter besides `first`: another phase of its device or, if first was blamed before, any other. */
static size_t second_meter(const ea_bank *bank, const ea_evidence *e, size_t first, int blamed)
{
    size_t n = bank->signatures, second = NO_METER;
    double most = bank->tuning.off_energy, rest = e->total - e->y[first] * e->y[first];
    for (size_t i = 0; i < bank->meters; i++) {
        int sibling = bank->buses[i] == bank->buses[first];
        if (i == first || isnan(bank->levels[i]) || !(sibling || blamed))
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

/* A reading to leave out before the hypotheses are weighed, since they allow for only one thing wrong at a time. */
static size_t wrong_meter(const ea_bank *bank, const ea_evidence *e)
{
    size_t worst = 0, blamed = NO_METER;
    double most = 0, all = 0;
    for (size_t i = 0; i < bank->meters; i++) {
        if (fabs(e->y[i]) > fabs(e->y[worst]))
            worst = i;
        double belief = e->y[i] != 0 && !isnan(bank->levels[i]) ? ea_blame(bank, i) : 0;
        all += belief;
        if (belief > most)
            most = belief, blamed = i;
    }
    if (all < BLAMED)
        blamed = NO_METER;
    int alone = e->y[worst] * e->y[worst] > 0.9 * e->best && !isnan(bank->levels[worst]);
    double deviation = bank->noise[worst] * e->scores[worst] / e->norms[worst];
    if (alone && (fabs(deviation) > bank->tuning.absurd || bank->levels[worst] == bank->previous[worst]))
        return worst;
    if (blamed != NO_METER && is_steady(bank, e, blamed))
        return blamed;
    if (blamed != NO_METER)
        return second_meter(bank, e, blamed, 1);
    return alone ? second_meter(bank, e, worst, 0) : NO_METER;
}

ea_evidence ea_gather(const ea_kernels *kernel, ea_bank *bank)
{
    ea_evidence e = project(kernel, bank);
    for (size_t i = 0; i < bank->meters; i++)
        if (isnan(bank->levels[i])) {
            bank->deviations[i] = NAN;
            marginalise(kernel, bank, &e, i);
        }
    for (size_t allowed = MAX_PHASES + bank->meters / 16;; allowed--) {
        e.best = kernel->standardise(bank->signatures, e.scores, e.norms, EA_TINY_NORM, e.y);
        size_t i = allowed && e.best > bank->tuning.off_energy ? wrong_meter(bank, &e) : NO_METER;
        if (i == NO_METER)
            return e;
        bank->deviations[i] = bank->noise[i] * e.scores[i] / fmax(e.norms[i], EA_TINY_NORM);
        bank->previous[i] = bank->levels[i];
        bank->levels[i] = NAN;
        marginalise(kernel, bank, &e, i);
    }
}
