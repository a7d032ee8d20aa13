/* What one frame says about every signature of a bank, once missing and wrong readings are marginalised out. */
#ifndef EA_EVIDENCE_H
#define EA_EVIDENCE_H

#include "bank.h"

#define EA_TINY_NORM 1e-4 /* below this, the readings that are left cannot see a signature */

typedef struct {
    size_t removed;         /* readings */
    double total, best;     /* x'Px, and the largest y squared */
    double *scores;         /* s'Px */
    const double *norms;    /* s'Ps */
    const double *units;    /* 1 / sqrt(s'Ps), or 0 */
    double *y;              /* exactly 0 for a signature that cannot be seen */
    double *spare;          /* a row for the caller */
    double *rows;           /* of the elimination, one for each reading removed */
} ea_evidence;

/* Its arrays are in bank->work. Readings that it leaves out become NaN, and get their deviation. */
ea_evidence ea_gather(const ea_kernels *kernel, ea_bank *bank);

/* The belief that this meter itself is wrong. */
double ea_blame(const ea_bank *bank, size_t meter);

#endif
