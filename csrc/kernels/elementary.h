/* exp and log, to a relative error below 1e-13, with the usual results for infinities and NaN. */
#include <float.h>
#include <math.h>

#include "vector.h"

/* log 2 in two parts, the first short enough that its product with any exponent is exact. */
#define LN2_HIGH 0x1.62e42fefa0000p-1
#define LN2_LOW 0x1.cf79abc9e3b3ap-40
#define EXP_FLOOR -708.0

/* exp x = 2^k exp r with |r| <= log(2) / 2, and exp r by its series up to r^11. */
INLINE doubles exp_lanes(doubles x)
{
    /* Adding this rounds to a whole number, and leaves the biased exponent of 2^(k - 1) in the low bits. */
    const doubles rounder = splat(0x1.8p52 + 1022);
    words vanishes = (words)(x < EXP_FLOOR);
    x = CHOOSE(vanishes, splat(0), x);
    x = CHOOSE(x > 710.0, splat(710), x);
    doubles rounded = FMA(x, splat(0x1.71547652b82fep0), rounder), k = rounded - rounder;
    doubles r = FMA(k, splat(-LN2_LOW), FMA(k, splat(-LN2_HIGH), x)), r2 = r * r;

    /* Twice the series, since 2^k itself can overflow where exp x does not. Two chains, for latency. */
    static const double factorial[12] = {1, 1, 2, 6, 24, 120, 720, 5040, 40320, 362880, 3628800, 39916800};
    doubles even = splat(2 / factorial[10]), odd = splat(2 / factorial[11]);
    for (int power = 8; power >= 0; power -= 2) {
        even = FMA(even, r2, splat(2 / factorial[power]));
        odd = FMA(odd, r2, splat(2 / factorial[power + 1]));
    }
    return CHOOSE(vanishes, splat(0), FMA(odd, r, even) * (doubles)((words)rounded << 52));
}

/* log x = k log 2 + log m with m within a factor sqrt 2 of 1, and log m = 2 atanh((m - 1) / (m + 1)). */
INLINE doubles log_lanes(doubles x)
{
    const uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd, fraction = 0x000fffffffffffff;
    words subnormal = (words)(x < DBL_MIN);
    words bits = (words)(x * CHOOSE(subnormal, splat(0x1p54), splat(1))) + (one - root_half);
    doubles bias = CHOOSE(subnormal, splat(0x1p52 + 1023 + 54), splat(0x1p52 + 1023));
    doubles k = (doubles)(bits >> 52 | (words)splat(0x1p52)) - bias;
    doubles m = (doubles)((bits & fraction) + root_half);

    doubles s = (m - 1.0) / (m + 1.0), s2 = s * s, series = splat(2.0 / 15);
    for (int power = 13; power >= 1; power -= 2)
        series = FMA(series, s2, splat(2.0 / power));
    doubles y = FMA(k, splat(LN2_HIGH + LN2_LOW), series * s);

    y = CHOOSE(x < (double)INFINITY, y, x);
    y = CHOOSE(x < 0.0, splat(NAN), y);
    return CHOOSE(x == 0.0, splat(-INFINITY), y);
}

KERNEL void kernel_exp(size_t n, const double *x, double *y)
{
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
        store(y + i, exp_lanes(load(x + i)));
    if (i < n)
        store_part(y + i, n - i, exp_lanes(load_part(x + i, n - i)));
}

KERNEL void kernel_log(size_t n, const double *x, double *y)
{
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
        store(y + i, log_lanes(load(x + i)));
    if (i < n)
        store_part(y + i, n - i, log_lanes(load_part(x + i, n - i)));
}
