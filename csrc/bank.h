/* One zone's posterior over "healthy" and a bank of hypotheses: lines that are out, and their rivals.
 *
 * x is a frame's distance from the baseline in units of meter noise. Healthy, it has the precision matrix
 * P = I - G'G. A hypothesis adds a multiple of its signature s; a meter's signature is its unit vector. All that the
 * frame says about that multiple is in
 *
 *     y = s'Px / sqrt(s'Ps),
 *
 * which is a standard normal in health. Hypotheses come in families, which differ in how y goes on from frame to
 * frame. Arrays over signatures hold the meters, the links, then the shapes.
 * docs/method.md has the reasons for all this.
 */
#ifndef EA_BANK_H
#define EA_BANK_H

#include <stdint.h>

#include "kernels.h"

typedef struct {
    size_t first, count; /* its signatures */
    int outage;          /* an outage, not a rival */
    int meter;           /* a fault of one meter; its signatures are the meters */
    double entry, exit;  /* chances a frame, for each hypothesis */
    double cost;         /* taken off each frame's log likelihood ratio */
    double most;         /* it explains no more than this y squared */
    double memory, unrest, wander, gain; /* as in ea_course */
} ea_family;

typedef struct {
    double misfit;        /* in health, y squared is this much larger than the model says */
    double tail_dof;      /* of the Student-t tails of a whole frame */
    double first_size;    /* the scale of the Cauchy prior on y at an onset */
    double off_energy;    /* a reading is not called wrong below this y squared */
    double absurd;        /* a deviation that no line explains, in log volts */
    double steady_frames; /* a meter that is off by one amount for this long is left out */
    double tracking;      /* the share of a healthy residual that moves into the mean */
    double rough_entry, rough_cost; /* of the one outage hypothesis that no signature fits well */
} ea_tuning;

/* A signature that is a weighted sum of two shapes, and so costs two multiplications instead of a row. */
typedef struct {
    int32_t one, other;
    float one_weight, other_weight;
} ea_link;

typedef struct {
    size_t meters, links, signatures, modes, stride, families, hypotheses;
    ea_tuning tuning;
    const ea_family *family;
    const ea_link *link;
    const float *shapes; /* a row of `stride` for each signature that is neither a meter nor a link */
    const double *gains; /* `modes` rows over signatures: G s */
    const double *norms; /* over signatures: s'Ps */
    const double *units; /* over signatures: 1 / sqrt(s'Ps), or 0 for one that cannot be seen */
    const double *noise, *sharpness; /* over meters: the noise, and its inverse */
    const double *buses; /* over meters: equal for the phases of one device */

    /* State. */
    double *mean, *previous; /* over meters; `previous` is the last reading */
    double *offsets;         /* over meters: errors that are settled, so that another meter can be weighed */
    double *deviations;      /* over meters: each reading less what the others predict of it */
    double *beliefs;         /* over the families' hypotheses, the rough one, and "healthy"; they sum to one */
    double *ages;            /* the same without "healthy": the expected number of frames since the onset */
    double *sizes;           /* over the families' hypotheses: the expected y */

    double *levels; /* in and out, over meters: NaN for no reading; those believed wrong become NaN */

    double *work; /* meters + 5 rows over signatures */
} ea_bank;

/* Takes in bank->levels, and returns the log odds that a line is out. `slack` is added to the noise of y. */
double ea_bank_step(const ea_kernels *kernel, ea_bank *bank, double slack);

#endif
