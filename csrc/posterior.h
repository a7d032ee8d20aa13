/* The posterior of a change under a geometric prior, in log odds (Shiryaev's recursion).
 *
 * With O = P(changed | data) / P(not yet | data), a sample of likelihood ratio L gives
 *
 *     O <- (O + rho) L / (1 - rho).
 *
 * P >= 1 - alpha is O >= (1 - alpha) / alpha, which a double can tell for any alpha, whereas 1 - alpha rounds to 1
 * below 1e-16.
 */
#ifndef EA_POSTERIOR_H
#define EA_POSTERIOR_H

#include <math.h>

static inline double ea_log_add(double a, double b)
{
    double high = a > b ? a : b, low = a > b ? b : a;
    return isinf(low) ? high : high + log1p(exp(low - high));
}

static inline double ea_alarm_log_odds(double alpha) { return log1p(-alpha) - log(alpha); }

static inline double ea_probability(double log_odds) { return exp(-ea_log_add(0, -log_odds)); }

/* One step. log_entry is log(rho) and log_stay is log(1 - rho). Start from -inf. */
static inline double ea_advance(double log_odds, double log_entry, double log_stay, double log_ratio)
{
    return ea_log_add(log_odds, log_entry) + log_ratio - log_stay;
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
