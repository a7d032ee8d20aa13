/* What a bank does to each of its hypotheses on every frame. ../kernels.h has the formulas. */
#include <math.h>

#include "vector.h"

KERNEL double kernel_sum(size_t n, const double *x)
{
    doubles sum = {0};
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
        sum += load(x + i);
    return sum_lanes(sum + load_part(x + i, n - i));
}

INLINE doubles larger(doubles a, doubles b) { return CHOOSE(a > b, a, b); }

INLINE doubles inverse_root_lanes(doubles x, double least)
{
    words above = (words)(x > least);
    return CHOOSE(above, 1.0 / root(CHOOSE(above, x, splat(1))), splat(0));
}

KERNEL void kernel_inverse_roots(size_t n, const double *x, double least, double *y)
{
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
        store(y + i, inverse_root_lanes(load(x + i), least));
    store_part(y + i, n - i, inverse_root_lanes(load_part(x + i, n - i), least));
}

KERNEL double kernel_multiply(size_t n, const double *x, const double *y, double *z)
{
    doubles tops = {0};
    size_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        doubles v = load(x + i) * load(y + i);
        store(z + i, v);
        tops = larger(v * v, tops);
    }
    doubles v = load_part(x + i, n - i) * load_part(y + i, n - i);
    store_part(z + i, n - i, v);
    tops = larger(v * v, tops);
    double top = 0;
    for (size_t lane = 0; lane < LANES; lane++)
        top = tops[lane] > top ? tops[lane] : top;
    return top;
}

INLINE doubles follow_lanes(const ea_course *c, doubles y, doubles ratio, doubles *belief, doubles *size, doubles *age)
{
    const double pi = 3.14159265358979323846, student = 0.36755259694786135; /* 2 / (pi sqrt 3) */
    doubles gain = c->gain < 0.5 ? larger(splat(c->gain), 1.0 / (*age + 1.0)) : splat(c->gain);
    doubles wander = c->wander * *size;
    doubles variance = FMA(wander, wander, FMA(gain, splat(c->jitter), splat(c->jitter + c->unrest)));
    doubles surprise = y - c->memory * *size, tail = FMA(surprise, surprise * (1.0 / 3), variance);

    /* The old and the fresh belief over their common denominator, since division is what takes the time. */
    doubles old_under = tail * tail, fresh_under = FMA(y, y, splat(c->first * c->first));
    doubles old = *belief * (c->stay * student) * variance * root(variance) * fresh_under;
    doubles both = FMA(old_under, splat(c->fresh * c->first / pi), old); /* never zero */
    doubles under = old_under * fresh_under, inverse = 1.0 / (both * under), share = old * (inverse * under);

    words unseen = (words)(y == 0.0);
    doubles weight = CHOOSE(unseen, *belief * c->stay, both * c->price * (both * inverse));
    *size = CHOOSE(unseen, *size, FMA(share * (1.0 - gain), *size - y, y));
    *age = CHOOSE(unseen, *age, share * *age) + 1.0;
    return *belief = weight * CHOOSE(ratio < c->most_ratio, ratio, splat(c->most_ratio));
}

KERNEL double kernel_follow(size_t n, const ea_course *course, const double *y, const double *ratios, double *beliefs,
                            double *sizes, double *ages)
{
    const ea_course c = *course;
    doubles sum = {0};
    size_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        doubles belief = load(beliefs + i), size = load(sizes + i), age = load(ages + i);
        sum += follow_lanes(&c, load(y + i), load(ratios + i), &belief, &size, &age);
        store(beliefs + i, belief), store(sizes + i, size), store(ages + i, age);
    }
    if ((n -= i)) {
        doubles belief = load_part(beliefs + i, n), size = load_part(sizes + i, n), age = load_part(ages + i, n);
        sum += follow_lanes(&c, load_part(y + i, n), load_part(ratios + i, n), &belief, &size, &age);
        store_part(beliefs + i, n, belief), store_part(sizes + i, n, size), store_part(ages + i, n, age);
    }
    return sum_lanes(sum);
}

KERNEL void kernel_scale(size_t n, double a, double b, double *x)
{
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
        store(x + i, FMA(splat(a), load(x + i), splat(b)));
    store_part(x + i, n - i, FMA(splat(a), load_part(x + i, n - i), splat(b)));
}

KERNEL void kernel_add_squares(size_t n, double a, const double *x, double *y)
{
    size_t i = 0;
    for (; i + LANES <= n; i += LANES)
        store(y + i, FMA(a * load(x + i), load(x + i), load(y + i)));
    doubles rest = load_part(x + i, n - i);
    store_part(y + i, n - i, FMA(a * rest, rest, load_part(y + i, n - i)));
}
