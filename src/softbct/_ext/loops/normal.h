/* The normal distribution's tail and its inverse, and through them a mixture's normal scores. */
#include "loops.h"
#include "simd.h"

/* Phi(-z) exp(z^2 / 2) / t for z >= 0, in powers of 2 t - 1, where t = 4 / (4 + z): the Chebyshev
 * series of that function, cut where it is good to 1e-14. */
static const double NORMAL_TAIL[22] = {
    0.18882128260393766, 0.15197416049297324, 0.09678435018560558, 0.046630464489894795,
    0.015099143720644113, 0.0018850472422282443, -0.0008699230588627682, -0.0004077046215093795,
    3.3335810041365546e-05, 5.7773785717223635e-05, -4.757885168446552e-07, -8.786406362876752e-06,
    1.753606933618812e-07, 1.4807384226678267e-06, -1.5008945327465995e-07, -2.5676914183314637e-07,
    5.879914626305549e-08, 4.05788965807119e-08, -1.4189734471869998e-08, -4.902732513301089e-09,
    1.6966782823146786e-09, 3.214347543689655e-10,
};

#define ROOT_2PI 2.5066282746310002
/* A component's tail past this score counts as 0. */
#define FURTHEST_SCORE 9

/* That series for four vectors together, since each one's chain of operations waits on itself. */
INLINE void tail_series(const vec *t, vec *series)
{
    FOUR(v) series[v] = splat(0);
    for (int k = 21; k >= 0; k--)
        FOUR(v) series[v] = series[v] * (2.0 * t[v] - 1.0) + NORMAL_TAIL[k];
}

/* A Student-t's chance of lying beyond x, on x's side of its centre.
 * Its normal score at t is close to w + (w^3 + 3 w) / (48 a^2), where a = dof - 1/2 and
 * w^2 = a ln(1 + t^2 / dof): the first two terms of Hill's series (1970). */
INLINE void student_tails(const Component *item, const vec *x, vec *tail)
{
    double a = item->dof - 0.5, unit = 1 / (item->scale * sqrt(item->dof));
    vec z[4], t[4], bell[4];
    FOUR(v) {
        vec u = (x[v] - item->loc) * unit, s = u * u;
        vec series = s * (1.0 - s * (1.0 / 2 - s * (1.0 / 3 - s * (1.0 / 4 - s * 0.2))));
        z[v] = a * CHOOSE(s > 1e-3, log_positive(1.0 + s), series);
    }
    FOUR(v) {
        vec w = vsqrt(z[v]);
        z[v] = w + (z[v] + 3.0) * w * (1 / (48 * a * a));
        t[v] = 4.0 / (4.0 + z[v]), bell[v] = -0.5 * z[v] * z[v];
    }
    exp_negatives(bell, 4);
    tail_series(t, tail);
    FOUR(v) tail[v] = CHOOSE(z[v] < FURTHEST_SCORE, tail[v] * t[v] * bell[v], splat(0));
}

/* The z whose upper tail is `tail`, at most a half: a rough start, then two steps of Halley. */
INLINE void tail_scores(const vec *tail, vec *z)
{
    vec logs[4], t[4], wanted[4], found[4];
    FOUR(v) {
        logs[v] = log_positive(vmax(tail[v], splat(1e-200)));
        vec r = vsqrt(-2.0 * logs[v]);
        z[v] = r - (2.30753 + 0.27061 * r) / (1.0 + r * (0.99229 + 0.04481 * r));
    }
    for (int round = 0; round < 2; round++) { /* both tails are taken times exp(z^2 / 2) */
        FOUR(v) t[v] = 4.0 / (4.0 + z[v]), wanted[v] = logs[v] + 0.5 * z[v] * z[v];
        exp_negatives(wanted, 4);
        tail_series(t, found);
        FOUR(v) {
            vec step = ROOT_2PI * (found[v] * t[v] - wanted[v]);
            z[v] += step / (1.0 - 0.5 * z[v] * step);
        }
    }
}

/* A mixture's normal scores at SCORE_POINTS points, apart from components under `least` weight. */
static void normal_scores(const Component *items, ptrdiff_t count, double least,
                          const double *points, double *scores)
{
    for (int first = 0; first < SCORE_POINTS; first += 4 * LANES) {
        vec x[4], below[4], above[4], tail[4], z[4];
        FOUR(v) x[v] = load(points + first + v * LANES), below[v] = above[v] = splat(0);
        for (const Component *item = items; item < items + count; item++) {
            if (item->weight < least) continue;
            student_tails(item, x, tail);
            FOUR(v) {
                below[v] += item->weight * CHOOSE(x[v] < item->loc, tail[v], 1.0 - tail[v]);
                above[v] += item->weight * CHOOSE(x[v] < item->loc, 1.0 - tail[v], tail[v]);
            }
        }
        FOUR(v) tail[v] = CHOOSE(below[v] < above[v], below[v], above[v]) / (below[v] + above[v]);
        tail_scores(tail, z);
        FOUR(v) store(scores + first + v * LANES, CHOOSE(below[v] < above[v], -z[v], z[v]));
    }
}
