#include "bank.h"

#include <math.h>
#include <string.h>

#define TINY_NORM 1e-4 /* below this, the readings that are left cannot see a signature */
#define TINY_PIVOT 1e-9
#define TINY_BELIEF 1e-280 /* keeps odds finite and beliefs normal */
#define STEADY_SIGMAS 3.0
#define MAX_PHASES 3
#define NO_METER ((size_t)-1)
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

/* The belief that this meter itself is wrong. */
static double blame(const ea_bank *bank, size_t meter)
{
    double belief = 0;
    for (size_t f = 0, h = 0; f < bank->families; h += bank->family[f++].count)
        if (bank->family[f].meter)
            belief += bank->beliefs[h + meter];
    return belief;
}

/* Whether a meter has been off by the same amount for long enough, and still is. */
static int is_steady(const ea_bank *bank, const evidence *e, size_t meter)
{
    for (size_t f = 0, h = meter; f < bank->families; h += bank->family[f++].count)
        if (bank->family[f].meter && bank->family[f].wander == 0 && bank->beliefs[h] > 0.5)
            return bank->ages[h] >= bank->tuning.steady_frames && fabs(e->y[meter] - bank->sizes[h]) < STEADY_SIGMAS;
    return 0;
}

static double chance_energy(const ea_bank *bank, const evidence *e)
{
    double freedom = (double)(bank->meters - e->removed);
    return bank->tuning.misfit * (freedom + 2 * sqrt(2 * freedom));
}

/* A second wrong meter besides `first`: another phase of its device or, if first was blamed before, any other. */
static size_t second_meter(const ea_bank *bank, const evidence *e, size_t first, int blamed)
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
        double energy = score * score / fmax(e->norms[i] - coupling * coupling / e->norms[first], TINY_NORM);
        if (energy > most && (sibling || rest - energy < chance_energy(bank, e)))
            most = energy, second = i;
    }
    return second;
}

/* A reading to leave out before the hypotheses are weighed, since they allow for only one thing wrong at a time. */
static size_t wrong_meter(const ea_bank *bank, const evidence *e, double best)
{
    size_t worst = 0, blamed = NO_METER;
    for (size_t i = 0; i < bank->meters; i++) {
        if (fabs(e->y[i]) > fabs(e->y[worst]))
            worst = i;
        if (e->y[i] != 0 && blame(bank, i) > 0.9)
            blamed = i;
    }
    int alone = e->y[worst] * e->y[worst] > 0.9 * best && !isnan(bank->levels[worst]);
    double deviation = bank->noise[worst] * e->scores[worst] / e->norms[worst];
    if (alone && (fabs(deviation) > bank->tuning.absurd || bank->levels[worst] == bank->previous[worst]))
        return worst;
    if (blamed != NO_METER && is_steady(bank, e, blamed))
        return blamed;
    if (blamed != NO_METER)
        return second_meter(bank, e, blamed, 1);
    return alone ? second_meter(bank, e, worst, 0) : NO_METER;
}

/* Returns the largest y squared of the readings that are left. */
static double screen(const ea_kernels *kernel, ea_bank *bank, evidence *e)
{
    double best = standardise(bank->signatures, e->scores, e->norms, e->y);
    for (size_t allowed = MAX_PHASES + bank->meters / 16; allowed && best > bank->tuning.off_energy; allowed--) {
        size_t i = wrong_meter(bank, e, best);
        if (i == NO_METER)
            break;
        bank->deviations[i] = bank->noise[i] * e->scores[i] / fmax(e->norms[i], TINY_NORM);
        bank->previous[i] = bank->levels[i];
        bank->levels[i] = NAN;
        marginalise(kernel, bank, e, i);
        best = standardise(bank->signatures, e->scores, e->norms, e->y);
    }
    return best;
}

static double follow(const ea_family *f, size_t n, const double *y, const double *ratios, double noise, double fresh,
                     double first_size, double *beliefs, double *sizes, double *ages)
{
    double mass = 0, keep = (1 - f->exit) * 2 / (PI * sqrt(3)), price = exp(-f->cost) * sqrt(2 * PI * noise);
    double first = first_size * first_size + noise;
    for (size_t h = 0; h < n; h++) {
        if (y[h] == 0) { /* unseen, which is not the same as seen at zero */
            mass += beliefs[h] *= (1 - f->exit) * ratios[h];
            ages[h] += 1;
            continue;
        }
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

/* How much better the frame fits if the best signature is only roughly right: in error by up to its own size. */
static double shapeless(const ea_bank *bank, const evidence *e, double best, double base)
{
    double freedom = fmax((double)(bank->meters - e->removed) - 1, 1), dof = bank->tuning.tail_dof;
    double rest = fmax((e->total - best) / base, freedom), spread = fmin(rest, freedom + best / base) / freedom;
    double rough = freedom * log(spread) + rest / spread;
    double exact = freedom + (dof + freedom) * log((dof + rest) / (dof + freedom));
    return 0.5 * (exact - rough - log1p(best / base)) - log((double)bank->signatures) - bank->tuning.shapeless_cost;
}

/* The forward recursion of the hidden Markov chain. With outages alone it is Shiryaev's. */
static double advance(const ea_kernels *kernel, ea_bank *bank, evidence *e, double best, double slack)
{
    const ea_tuning *tuning = &bank->tuning;
    size_t any = bank->hypotheses, none = any + 1;
    double *beliefs = bank->beliefs, healthy = beliefs[none], staying = 1 - tuning->shapeless_entry, mass[2];

    /* What nothing explains widens the tails, as the scale of a Student-t would. */
    double base = tuning->misfit + slack, freedom = (double)(bank->meters - e->removed);
    double noise = base * fmax((tuning->tail_dof + (e->total - best) / base) / (tuning->tail_dof + freedom), 1);
    /* Ratios are taken against the largest, which itself may overflow. */
    double unnamed = shapeless(bank, e, best, base), top = 0.5 * best / noise + fmax(unnamed, 0);

    /* A load or a meter may recover and a line fail in one step. */
    for (size_t f = 0, h = 0; f < bank->families; h += bank->family[f++].count)
        if (bank->family[f].exit > 0)
            healthy += bank->family[f].exit * sum(bank->family[f].count, beliefs + h);

    double old = beliefs[any], new = healthy * tuning->shapeless_entry;
    bank->ages[any] = 1 + bank->ages[any] * old / (old + new);
    mass[0] = 0;
    mass[1] = beliefs[any] = (old + new) * exp(fmin(unnamed, 0));
    for (size_t f = 0, h = 0; f < bank->families; h += bank->family[f++].count) {
        const ea_family *family = &bank->family[f];
        const double *y = e->y + family->first;
        for (size_t s = 0; s < family->count; s++)
            e->ratios[s] = fmin(y[s] * y[s], family->most) * (0.5 / noise) - top;
        kernel->exp(family->count, e->ratios, e->ratios);
        mass[family->outage] += follow(family, family->count, y, e->ratios, noise, healthy * family->entry,
                                       tuning->first_size, beliefs + h, bank->sizes + h, bank->ages + h);
        staying -= family->count * family->entry;
    }
    mass[0] += beliefs[none] = healthy * staying * exp(-top);

    double inverse = 1 / (mass[0] + mass[1] + TINY_BELIEF);
    for (size_t h = 0; h <= none; h++)
        beliefs[h] = beliefs[h] * inverse + TINY_BELIEF;
    return log(mass[1] * inverse + TINY_BELIEF) - log(mass[0] * inverse + TINY_BELIEF);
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
    double best = screen(kernel, bank, &e), log_odds = advance(kernel, bank, &e, best, slack);

    double tracking = log_odds < 0 && best < tuning->off_energy ? tuning->tracking : 0;
    for (size_t i = 0; i < bank->meters; i++) {
        if (isnan(bank->levels[i]))
            continue;
        bank->previous[i] = bank->levels[i];
        bank->deviations[i] = bank->noise[i] * e.scores[i] / (e.norms[i] > TINY_NORM ? e.norms[i] : INFINITY);
        bank->mean[i] += tracking * bank->noise[i] * e.scores[i];
        if (e.y[i] * e.y[i] > tuning->off_energy && blame(bank, i) > 0.5)
            bank->levels[i] = NAN;
    }
    return log_odds;
}
