#include "bank.h"

#include <math.h>
#include <string.h>

#define TINY_NORM 1e-4    /* below this, the readings that are left cannot see a signature */
#define TINY_PIVOT 1e-9
#define TINY_BELIEF 1e-280 /* keeps odds finite and beliefs normal */
#define TRACKED_SIGMAS 3.0

typedef struct {
    size_t hypotheses, removed;
    double total;   /* x'Px */
    double *scores; /* s'Px */
    double *norms;  /* s'Ps */
    double *energies, *rows;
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
    size_t m = bank->meters, n = m + bank->lines + bank->loads;
    evidence e = {n, 0, 0, bank->work, bank->work + n, bank->work + 2 * n, bank->work + 3 * n};
    double *x = e.energies;
    for (size_t i = 0; i < m; i++)
        e.scores[i] = x[i] = isnan(bank->levels[i]) ? 0 : (bank->levels[i] - bank->mean[i]) / bank->noise[i];
    for (size_t k = 0; k < bank->modes; k++)
        kernel->axpy(m, -kernel->dot(m, bank->gains + k * n, x), bank->gains + k * n, e.scores);
    e.total = kernel->dot(m, x, e.scores);
    kernel->matvec_f32(n - m, m, bank->signatures, bank->stride, e.scores, e.scores + m);
    memcpy(e.norms, bank->norms, n * sizeof(double));
    return e;
}

static void marginalise(const ea_kernels *kernel, const ea_bank *bank, evidence *e, size_t meter)
{
    size_t m = bank->meters, n = e->hypotheses;
    double *row = e->rows + e->removed * n;
    memset(row, 0, m * sizeof(double));
    row[meter] = 1;
    for (size_t h = m; h < n; h++)
        row[h] = bank->signatures[(h - m) * bank->stride + meter];
    for (size_t k = 0; k < bank->modes; k++)
        kernel->axpy(n, -bank->gains[k * n + meter], bank->gains + k * n, row);
    for (size_t k = 0; k < e->removed; k++)
        kernel->axpy(n, -e->rows[k * n + meter], e->rows + k * n, row);

    double inverse = 1 / sqrt(fmax(row[meter], TINY_PIVOT)), z = e->scores[meter] * inverse;
    for (size_t h = 0; h < n; h++) {
        row[h] *= inverse;
        e->scores[h] -= z * row[h];
        e->norms[h] -= row[h] * row[h];
    }
    e->total -= z * z;
    e->removed++;
}

/* Fills in the energies and returns the largest. */
static double weigh(const ea_kernels *kernel, evidence *e)
{
    (void)kernel;
    double best = 0;
    for (size_t h = 0; h < e->hypotheses; h++) {
        e->energies[h] = e->norms[h] > TINY_NORM ? e->scores[h] * e->scores[h] / e->norms[h] : 0;
        best = e->energies[h] > best ? e->energies[h] : best;
    }
    return best;
}

/* Leaves out wild readings, the worst first. Returns the largest energy of what is left. */
static double screen(const ea_kernels *kernel, ea_bank *bank, evidence *e)
{
    double best = weigh(kernel, e);
    for (size_t allowed = 3 + bank->meters / 16; allowed && best > bank->tuning.wild_energy; allowed--) {
        size_t worst = 0;
        for (size_t i = 1; i < bank->meters; i++)
            if (e->energies[i] > e->energies[worst])
                worst = i;
        if (e->energies[worst] < bank->tuning.wild_margin * best || isnan(bank->levels[worst]))
            break;
        bank->deviations[worst] = bank->noise[worst] * e->scores[worst] / e->norms[worst];
        bank->levels[worst] = NAN;
        marginalise(kernel, bank, e, worst);
        best = weigh(kernel, e);
    }
    return best;
}

/* The forward recursion of the hidden Markov chain. With lines alone it is Shiryaev's. */
static double advance(const ea_kernels *kernel, ea_bank *bank, evidence *e, double best, double scale)
{
    const ea_prior *priors[] = {&bank->tuning.meter, &bank->tuning.line, &bank->tuning.load};
    size_t counts[] = {bank->meters, bank->lines, bank->loads}, n = e->hypotheses;
    double *beliefs = bank->beliefs, *ratios = e->energies, was_healthy = beliefs[n], healthy = was_healthy;
    double top = best / (2 * scale), mass[3]; /* ratios are relative to exp(top), which may overflow */

    for (size_t h = 0; h < n; h++)
        ratios[h] = ratios[h] * (0.5 / scale) - top;
    kernel->exp(n, ratios, ratios);

    /* A load or a meter may recover and a line fail in one step. */
    for (size_t c = 0, first = 0; c < 3; first += counts[c++])
        if (priors[c]->exit > 0)
            healthy += priors[c]->exit * sum(counts[c], beliefs + first);
    double staying = 1, *line_beliefs = beliefs + bank->meters, fresh = healthy * bank->tuning.line.entry;
    for (size_t h = 0; h < bank->lines; h++)
        bank->ages[h] = 1 + bank->ages[h] * line_beliefs[h] / (line_beliefs[h] + fresh);
    for (size_t c = 0, first = 0; c < 3; first += counts[c++]) {
        double keep = 1 - priors[c]->exit, entry = healthy * priors[c]->entry, price = exp(-priors[c]->cost);
        for (size_t h = first; h < first + counts[c]; h++)
            beliefs[h] = (keep * beliefs[h] + entry) * ratios[h] * price;
        mass[c] = sum(counts[c], beliefs + first);
        staying -= counts[c] * priors[c]->entry;
    }
    beliefs[n] = healthy * staying * exp(-top);

    double others = mass[0] + mass[2] + beliefs[n], inverse = 1 / (mass[1] + others);
    for (size_t h = 0; h <= n; h++)
        beliefs[h] = beliefs[h] * inverse + TINY_BELIEF;
    return log(mass[1] * inverse + TINY_BELIEF) - log(others * inverse + TINY_BELIEF);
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
        bank->deviations[i] = bank->noise[i] * score / (norm > TINY_NORM ? norm : INFINITY);
        score = score > TRACKED_SIGMAS ? TRACKED_SIGMAS : score < -TRACKED_SIGMAS ? -TRACKED_SIGMAS : score;
        bank->mean[i] += tracking * bank->noise[i] * score;
    }
    return log_odds;
}
