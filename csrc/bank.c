#include "bank.h"

#include <math.h>
#include <string.h>

#define TINY_NORM 1e-4 /* below this, the readings that are left cannot see a signature */
#define TINY_PIVOT 1e-9
#define TINY_BELIEF 1e-280 /* keeps odds finite and beliefs normal */
#define TRACKED_SIGMAS 3.0
#define MAX_PHASES 3
#define MAX_FAMILIES 8
#define PI 3.14159265358979323846

typedef struct {
    size_t removed;
    double total;   /* x'Px */
    double *scores; /* s'Px */
    double *norms;  /* s'Ps */
    double *y, *ratios, *rows;
} evidence;

static double sum(size_t n, const double *x)
{
    double s = 0;
    for (size_t i = 0; i < n; i++)
        s += x[i];
    return s;
}

static evidence project(const ea_kernels *kernel, const ea_bank *bank)
{
    size_t m = bank->meters, n = bank->signatures;
    evidence e = {0, 0, bank->work, bank->work + n, bank->work + 2 * n, bank->work + 3 * n, bank->work + 4 * n};
    double *x = e.y;
    for (size_t i = 0; i < m; i++)
        e.scores[i] = x[i] = isnan(bank->levels[i]) ? 0 : (bank->levels[i] - bank->mean[i]) / bank->noise[i];
    for (size_t k = 0; k < bank->modes; k++)
        kernel->axpy(m, -kernel->dot(m, bank->gains + k * n, x), bank->gains + k * n, e.scores);
    e.total = kernel->dot(m, x, e.scores);
    kernel->matvec_f32(n - m, m, bank->shapes, bank->stride, e.scores, e.scores + m);
    memcpy(e.norms, bank->norms, n * sizeof(double));
    return e;
}

static void marginalise(const ea_kernels *kernel, const ea_bank *bank, evidence *e, size_t meter)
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
    for (size_t s = 0; s < n; s++) {
        row[s] *= inverse;
        e->scores[s] -= z * row[s];
        e->norms[s] -= row[s] * row[s];
    }
    e->total -= z * z;
    e->removed++;
}

/* Fills in y, and returns the largest y squared. */
static double standardise(size_t n, const double *scores, const double *norms, double *y)
{
    double best = 0;
    for (size_t s = 0; s < n; s++) {
        y[s] = norms[s] > TINY_NORM ? scores[s] / sqrt(norms[s]) : 0;
        best = y[s] * y[s] > best ? y[s] * y[s] : best;
    }
    return best;
}

static size_t worst_meter(const ea_bank *bank, const evidence *e)
{
    size_t worst = 0;
    for (size_t i = 1; i < bank->meters; i++)
        if (fabs(e->y[i]) > fabs(e->y[worst]))
            worst = i;
    return worst;
}

/* Leaves out readings that are absurd, or off and frozen, the worst first. Returns the largest y squared left. */
static double screen(const ea_kernels *kernel, ea_bank *bank, evidence *e)
{
    double best = standardise(bank->signatures, e->scores, e->norms, e->y);
    for (size_t allowed = MAX_PHASES + bank->meters / 16; allowed && best > bank->tuning.off_energy; allowed--) {
        size_t i = worst_meter(bank, e);
        double deviation = bank->noise[i] * e->scores[i] / e->norms[i];
        int alone = e->y[i] * e->y[i] > 0.9 * best && !isnan(bank->levels[i]);
        if (!alone || !(fabs(deviation) > bank->tuning.absurd || bank->levels[i] == bank->previous[i]))
            break;
        bank->deviations[i] = deviation;
        bank->previous[i] = bank->levels[i];
        bank->levels[i] = NAN;
        marginalise(kernel, bank, e, i);
        best = standardise(bank->signatures, e->scores, e->norms, e->y);
    }
    return best;
}

/* How much of x'Px is beyond chance even if the worst device is wrong on all its phases. */
static double unexplained(const ea_bank *bank, const evidence *e)
{
    size_t worst = worst_meter(bank, e);
    double rest = e->total, freedom = (double)(bank->meters - e->removed);
    for (size_t i = 0; i < bank->meters; i++)
        if (bank->buses[i] == bank->buses[worst])
            rest -= e->y[i] * e->y[i];
    return fmax(rest - bank->tuning.misfit * (freedom + 3 * sqrt(2 * freedom)), 0);
}

static double follow(const ea_family *f, size_t n, const double *y, const double *ratios, double noise, double fresh,
                     double first_size, double *beliefs, double *sizes, double *ages)
{
    double mass = 0, keep = (1 - f->exit) * 2 / (PI * sqrt(3)), price = exp(-f->cost) * sqrt(2 * PI * noise);
    double first = first_size * first_size + noise;
    for (size_t h = 0; h < n; h++) {
        double gain = fmax(f->gain, 1 / (ages[h] + 1));
        double variance = noise * (1 + gain) * 0.7 + f->unrest + f->wander * f->wander * sizes[h] * sizes[h];
        double surprise = y[h] - f->memory * sizes[h], tail = variance + surprise * surprise / 3;
        double old = beliefs[h] * keep * variance * sqrt(variance) / (tail * tail);
        double new = fresh * sqrt(first) / (PI * (first + y[h] * y[h]));
        double share = old / (old + new);
        sizes[h] = y[h] + share * (1 - gain) * (sizes[h] - y[h]);
        ages[h] = 1 + share * ages[h];
        mass += beliefs[h] = (old + new) * ratios[h] * price;
    }
    return mass;
}

/* The forward recursion of the hidden Markov chain. With outages alone it is Shiryaev's. */
static double advance(const ea_kernels *kernel, ea_bank *bank, evidence *e, double best, double noise)
{
    double *beliefs = bank->beliefs, healthy = beliefs[bank->hypotheses], staying = 1;
    double doubt = best > bank->tuning.off_energy ? unexplained(bank, e) : 0, mass[2] = {0, 0};

    /* A load or a meter may recover and a line fail in one step. */
    for (size_t f = 0, h = 0; f < bank->families; h += bank->family[f++].count)
        if (bank->family[f].exit > 0)
            healthy += bank->family[f].exit * sum(bank->family[f].count, beliefs + h);

    for (size_t f = 0, h = 0; f < bank->families; h += bank->family[f++].count) {
        const ea_family *family = &bank->family[f];
        const double *y = e->y + family->first;
        double lost = family->exact ? fmin(doubt, 0.3 * best) : 0;
        for (size_t s = 0; s < family->count; s++) /* relative to the best, whose own ratio may overflow */
            e->ratios[s] = (fmin(y[s] * y[s], family->most) - lost - best) * (0.5 / noise);
        kernel->exp(family->count, e->ratios, e->ratios);
        mass[family->outage] += follow(family, family->count, y, e->ratios, noise, healthy * family->entry,
                                       bank->tuning.first_size, beliefs + h, bank->sizes + h, bank->ages + h);
        staying -= family->count * family->entry;
    }
    mass[0] += beliefs[bank->hypotheses] = healthy * staying * exp(-0.5 * best / noise);

    double inverse = 1 / (mass[0] + mass[1] + TINY_BELIEF);
    for (size_t h = 0; h <= bank->hypotheses; h++)
        beliefs[h] = beliefs[h] * inverse + TINY_BELIEF;
    return log(mass[1] * inverse + TINY_BELIEF) - log(mass[0] * inverse + TINY_BELIEF);
}

/* Whether the belief is that this meter itself is wrong. */
static int is_blamed(const ea_bank *bank, size_t meter)
{
    double belief = 0;
    for (size_t f = 0, h = 0; f < bank->families; h += bank->family[f++].count)
        if (bank->family[f].exact)
            belief += bank->beliefs[h + meter];
    return belief > 0.5;
}

double ea_bank_step(const ea_kernels *kernel, ea_bank *bank, double slack)
{
    const ea_tuning *tuning = &bank->tuning;
    evidence e = project(kernel, bank);
    for (size_t i = 0; i < bank->meters; i++)
        if (isnan(bank->levels[i])) {
            bank->deviations[i] = NAN;
            marginalise(kernel, bank, &e, i);
        }
    double best = screen(kernel, bank, &e);

    /* What nothing explains widens the tails, as the scale of a Student-t would. */
    double spread = (tuning->tail_dof + e.total - best) / (tuning->tail_dof + (double)(bank->meters - e.removed));
    double log_odds = advance(kernel, bank, &e, best, tuning->misfit * fmax(spread, 1) + slack);

    double tracking = log_odds < 0 ? tuning->tracking : 0;
    for (size_t i = 0; i < bank->meters; i++) {
        if (isnan(bank->levels[i]))
            continue;
        double score = e.scores[i], norm = e.norms[i];
        bank->previous[i] = bank->levels[i];
        bank->deviations[i] = bank->noise[i] * score / (norm > TINY_NORM ? norm : INFINITY);
        if (e.y[i] * e.y[i] > tuning->off_energy && is_blamed(bank, i))
            bank->levels[i] = NAN;
        else if (best < tuning->off_energy)
            bank->mean[i] += tracking * bank->noise[i] * score;
    }
    return log_odds;
}
