#include "bank.h"

#include <math.h>

#include "evidence.h"

#define TINY_BELIEF 1e-200 /* keeps odds finite, and products of beliefs clear of subnormal numbers */
#define TWO_PI 6.283185307179586
#define JITTER 0.7 /* of the noise: a Student-t of this scale is about as narrow as the normal */

/* How much better the frame fits if the best signature is only roughly right: in error by up to its own size. */
static double rough_log_ratio(const ea_bank *bank, const ea_evidence *e, double base)
{
    double freedom = fmax((double)(bank->meters - e->removed) - 1, 1), dof = bank->tuning.tail_dof;
    double rest = fmax((e->total - e->best) / base, freedom), spread = fmin(rest, freedom + e->best / base) / freedom;
    double rough = freedom * log(spread) + rest / spread;
    double exact = freedom + (dof + freedom) * log((dof + rest) / (dof + freedom));
    double choice = log((double)bank->signatures) + 0.5 * log1p(e->best / base); /* of a signature and its size */
    return 0.5 * (exact - rough) - choice - bank->tuning.rough_cost;
}

/* The forward recursion of the hidden Markov chain. With outages alone it is Shiryaev's. */
static double advance(const ea_kernels *kernel, ea_bank *bank, const ea_evidence *e, double slack)
{
    const ea_tuning *tuning = &bank->tuning;
    size_t rough = bank->hypotheses, none = rough + 1;
    double *beliefs = bank->beliefs, *ratios = e->spare, healthy = beliefs[none], staying = 1 - tuning->rough_entry;

    /* What nothing explains widens the tails, as the scale of a Student-t would. */
    double base = tuning->misfit + slack, freedom = (double)(bank->meters - e->removed);
    double noise = base * fmax((tuning->tail_dof + (e->total - e->best) / base) / (tuning->tail_dof + freedom), 1);

    /* Likelihood ratios are taken against the largest, which itself may overflow. */
    double roughly = rough_log_ratio(bank, e, base), top = 0.5 * e->best / noise + fmax(roughly, 0);
    for (size_t s = 0; s < bank->signatures; s++)
        ratios[s] = -top;
    kernel->add_squares(bank->signatures, 0.5 / noise, e->y, ratios);
    kernel->exp(bank->signatures, ratios, ratios);

    /* A load or a meter may recover and a line fail in one step. */
    for (size_t f = 0, h = 0; f < bank->families; h += bank->family[f++].count)
        if (bank->family[f].exit > 0)
            healthy += bank->family[f].exit * kernel->sum(bank->family[f].count, beliefs + h);

    double either = beliefs[rough] + healthy * tuning->rough_entry;
    bank->ages[rough] = 1 + bank->ages[rough] * beliefs[rough] / either;
    beliefs[rough] = either * exp(fmin(roughly, 0));
    double mass[2] = {0, beliefs[rough]}; /* of no outage, and of an outage */
    for (size_t f = 0, h = 0; f < bank->families; h += bank->family[f++].count) {
        const ea_family *family = &bank->family[f];
        ea_course course = {
            .stay = 1 - family->exit,
            .fresh = healthy * family->entry + TINY_BELIEF,
            .first = sqrt(tuning->first_size * tuning->first_size + noise),
            .memory = family->memory,
            .jitter = JITTER * noise,
            .unrest = family->unrest,
            .wander = family->wander,
            .gain = family->gain,
            .price = exp(-family->cost) * sqrt(TWO_PI * noise),
            .most_ratio = exp(fmin(0.5 * family->most / noise - top, 0)),
        };
        mass[family->outage] += kernel->follow(family->count, &course, e->y + family->first, ratios + family->first,
                                               beliefs + h, bank->sizes + h, bank->ages + h);
        staying -= family->count * family->entry;
    }
    mass[0] += beliefs[none] = healthy * staying * exp(-top);

    double inverse = 1 / fmax(mass[0] + mass[1], 1e-300);
    kernel->scale(none + 1, inverse, TINY_BELIEF, beliefs);
    return log((mass[1] * inverse + TINY_BELIEF) / (mass[0] * inverse + TINY_BELIEF));
}

double ea_bank_step(const ea_kernels *kernel, ea_bank *bank, double slack)
{
    const ea_tuning *tuning = &bank->tuning;
    ea_evidence e = ea_gather(kernel, bank);
    double log_odds = advance(kernel, bank, &e, slack);

    int calm = e.best <= tuning->off_energy;
    double tracking = calm && log_odds < 0 ? tuning->tracking : 0;
    double *restrict levels = bank->levels, *restrict mean = bank->mean;
    for (size_t i = 0; i < bank->meters; i++) {
        if (isnan(levels[i]))
            continue;
        mean[i] += tracking * bank->noise[i] * e.scores[i];
        bank->previous[i] = levels[i];
        bank->deviations[i] = bank->noise[i] * e.y[i] * e.units[i] + bank->offsets[i];
        if (bank->offsets[i] != 0 || (!calm && e.y[i] * e.y[i] > tuning->off_energy && ea_blame(bank, i) > 0.5))
            levels[i] = NAN;
    }
    return log_odds;
}
