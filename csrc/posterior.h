/* The posterior of a change under a geometric prior, in log odds (Shiryaev's recursion).
 *
 * With O = P(changed | data) / P(not yet | data), a sample of likelihood ratio L gives
 *
 *     O <- (O + rho) L / (1 - rho).
 *
 * For rival hypotheses h with prior shares w[h] that sum to one, each keeps its own odds with rho w[h] in place
 * of the first rho, and O is their sum. P >= 1 - alpha is O >= (1 - alpha) / alpha, which a double can tell for
 * any alpha, whereas 1 - alpha rounds to 1 below 1e-16.
 */
#ifndef EA_POSTERIOR_H
#define EA_POSTERIOR_H

#include <math.h>

#include "kernels.h"

static inline double ea_log_add(double a, double b)
{
    double high = a > b ? a : b, low = a > b ? b : a;
    return isinf(low) ? high : high + log1p(exp(low - high));
}

static inline double ea_alarm_log_odds(double alpha) { return log1p(-alpha) - log(alpha); }

static inline double ea_probability(double log_odds) { return exp(-ea_log_add(0, -log_odds)); }

/* One step of one hypothesis. log_entry is log(rho w) and log_stay is log(1 - rho). Start from -inf. */
static inline double ea_advance(double log_odds, double log_entry, double log_stay, double log_ratio)
{
    return ea_log_add(log_odds, log_entry) + log_ratio - log_stay;
}

/* One step of n hypotheses, with finite log_entry. Returns the log odds of their union. work has n entries. */
static inline double ea_advance_all(const ea_kernels *kernel, size_t n, double *log_odds, const double *log_entry,
                                    double log_stay, const double *log_ratio, double *work)
{
    for (size_t h = 0; h < n; h++)
        work[h] = -fabs(log_odds[h] - log_entry[h]);
    kernel->exp(n, work, work);
    for (size_t h = 0; h < n; h++)
        work[h] += 1;
    kernel->log(n, work, work);
    for (size_t h = 0; h < n; h++)
        log_odds[h] = (log_odds[h] > log_entry[h] ? log_odds[h] : log_entry[h]) + work[h] + log_ratio[h] - log_stay;
    return kernel->log_sum_exp(n, log_odds);
}

/* The most probable onset: the same recursion with a maximum for the sum. */
typedef struct {
    double log_odds; /* of that one onset; start from -inf */
    long long age;   /* samples since then, its own included */
} ea_onset;

static inline void ea_advance_onset(ea_onset *onset, double log_entry, double log_stay, double log_ratio)
{
    if (log_entry > onset->log_odds)
        *onset = (ea_onset){log_entry, 0};
    onset->log_odds += log_ratio - log_stay;
    onset->age++;
}

#endif
