/* One zone's posterior over "healthy", "line h is out", "load h changed" and "meter h is off".
 *
 * x is a frame's distance from the baseline in units of meter noise. Healthy, it has the precision matrix
 * P = I - G'G. Hypothesis h adds a multiple of its signature s, and a meter's signature is its unit vector. Then
 *
 *     energy[h] = (s'Px)^2 / s'Ps
 *
 * is the part of x'Px that h explains, and its log likelihood ratio is energy / (2 scale) - cost. A reading is
 * marginalised out by one step of Cholesky elimination on P, applied to every s'Px and s'Ps at once.
 *
 * Arrays over hypotheses hold the meters, then the lines, then the loads. docs/method.md has the reasons.
 */
#ifndef EA_BANK_H
#define EA_BANK_H

#include "kernels.h"

typedef struct {
    double entry, exit, cost; /* chances a step for one hypothesis, and its log likelihood ratio when x = 0 */
} ea_prior;

typedef struct {
    ea_prior meter, line, load;
    double misfit;      /* healthy energies are this much larger than the model says */
    double tail_dof;    /* of the Student-t tails of a whole frame */
    double wild_energy; /* a reading this far off, with no better explanation, is left out */
    double wild_margin; /* the share of the best explanation's energy that counts as no better */
    double tracking;    /* the share of a healthy residual that moves into the mean */
} ea_tuning;

typedef struct {
    size_t meters, lines, loads, modes, stride;
    ea_tuning tuning;
    const float *signatures; /* lines + loads rows of `stride` */
    const double *gains;     /* `modes` rows over hypotheses: G s */
    const double *norms;     /* over hypotheses: s'Ps */
    const double *noise;     /* over meters */

    /* State. */
    double *mean;    /* over meters */
    double *beliefs; /* over hypotheses, then "healthy"; they sum to one */
    double *ages;    /* over lines: the expected number of frames since the onset */

    /* In and out, over meters. */
    double *levels;     /* NaN for no reading; wild ones become NaN */
    double *deviations; /* each reading less what the others predict of it */

    double *work; /* (meters + 3) rows over hypotheses */
} ea_bank;

/* Takes in bank->levels, and returns the log odds that a line is out. `slack` is added to the scale. */
double ea_bank_step(const ea_kernels *kernel, ea_bank *bank, double slack);

#endif
