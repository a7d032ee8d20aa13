/* log and exp, to a relative error below 1e-13, with the usual results for infinities and NaN. */
#include <float.h>
#include <math.h>

#include "vector.h"

#define LN2 0x1.62e42fefa39efp-1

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
    doubles y = FMA(k, splat(LN2), series * s);

    y = CHOOSE(x < (double)INFINITY, y, x);
    y = CHOOSE(x < 0.0, splat(NAN), y);
    return CHOOSE(x == 0.0, splat(-INFINITY), y);
}

KERNEL void kernel_log(size_t n, const double *x, double *y)
{
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
        store(y + i, log_lanes(load(x + i)));
    if (i < n)
        store_part(y + i, n - i, log_lanes(load_part(x + i, n - i)));
}

/* exp x = 2^k exp r, with r within half of log 2. Adding `shifter` leaves k in the low bits. */
INLINE doubles exp_lanes(doubles x)
{
    const double shifter = 0x1.8p52, ln2_high = 0x1.62e42feep-1, ln2_low = 0x1.a39ef35793c76p-33;
    static const double factorials[] = {1, 1, 2, 6, 24, 120, 720, 5040, 40320, 362880, 3628800, 39916800};
    doubles shifted = FMA(x, splat(1 / LN2), splat(shifter)), k = shifted - shifter;
    doubles r = FMA(k, splat(-ln2_low), FMA(k, splat(-ln2_high), x)), series = splat(1 / factorials[11]);
    for (int power = 10; power >= 0; power--)
        series = FMA(series, r, splat(1 / factorials[power]));
    doubles y = series * (doubles)(((words)shifted + 1023) << 52);

    y = CHOOSE(x < -EA_WIDEST_EXPONENT, splat(0), y);
    return CHOOSE(x > EA_WIDEST_EXPONENT, splat(INFINITY), y);
}

KERNEL void kernel_exp(size_t n, const double *x, double *y)
{
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
        store(y + i, exp_lanes(load(x + i)));
    if (i < n)
        store_part(y + i, n - i, exp_lanes(load_part(x + i, n - i)));
}
