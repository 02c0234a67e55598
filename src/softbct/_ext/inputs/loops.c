/* The regression's loops, compiled once per instruction set; the build defines SOFTBCT_ISA. */
#include "loops.h"

#include "../loops/simd.h"

/* The vectors in a row of a strip. */
#define PARTS (WIDE / LANES)
#define EACH_PART(p) _Pragma("GCC unroll 4") for (int p = 0; p < PARTS; p++)
INLINE vec part(const double *strip, ptrdiff_t t, int p)
{
    return load(strip + t * WIDE + p * LANES);
}
INLINE void set_part(double *strip, ptrdiff_t t, int p, vec x)
{
    store(strip + t * WIDE + p * LANES, x);
}

static void less_means(double *strip, ptrdiff_t n, const double *shares, const int64_t *groups,
                       double *means)
{
    for (ptrdiff_t t = 0; t < n; t++) EACH_PART(p)
        set_part(means, groups[t], p, part(means, groups[t], p) + shares[t] * part(strip, t, p));
    for (ptrdiff_t t = 0; t < n; t++)
        EACH_PART(p) set_part(strip, t, p, part(strip, t, p) - part(means, groups[t], p));
}

static void whiten(const double *strip, ptrdiff_t n, const FilterStep *steps, double *out)
{
    vec level[PARTS] = {0}, last[PARTS] = {0};
    for (ptrdiff_t t = 0; t < n; t++) {
        FilterStep step = steps[t];
        EACH_PART(p) {
            vec error = part(strip, t, p) - level[p];
            set_part(out, t, p, step.fresh * (step.scale * error - step.carried * last[p]));
            level[p] += step.gain * error, last[p] = step.kept * last[p] + step.scale * error;
        }
    }
}

static void try_drifts(const double *values, const double *weights, ptrdiff_t n,
                       const double *drifts, DriftSums *sums)
{
    ptrdiff_t first = 0;
    while (first < n - 1 && !(weights[first] > 0)) first++;
    EACH_PART(p) {
        vec drift = part(drifts, 0, p), level = splat(values[first]);
        vec unsure = splat(1 / weights[first]), last = splat(0), product = splat(1);
        vec squares = splat(0), neighbours = splat(0), logs = splat(0);
        for (ptrdiff_t t = first + 1; t < n; t++) {
            unsure += drift;
            /* A log is taken only now and then, before the product can overflow. */
            if (t % 8 == 0) logs += log_positive(product), product = splat(1);
            if (!(weights[t] > 0)) {
                last = splat(0);
                continue;
            }
            vec variance = 1.0 + unsure * weights[t], kept = 1.0 / variance;
            vec error = values[t] - level, standard = error * vsqrt(weights[t] * kept);
            squares += standard * standard, neighbours += standard * last, last = standard;
            level += (1.0 - kept) * error, unsure *= kept, product *= variance;
        }
        set_part(sums->squares, 0, p, squares), set_part(sums->neighbours, 0, p, neighbours);
        set_part(sums->log_variances, 0, p, logs + log_positive(product));
    }
}

/* Four rows go together, so that no sum waits for its own last result. */
static void add_products(const double *strip, ptrdiff_t n, const double *other, double *out)
{
    EACH_PART(p) {
        vec sums[4] = {part(out, 0, p)};
        ptrdiff_t t = 0;
        for (; t + 4 <= n; t += 4) FOUR(v) sums[v] += part(strip, t + v, p) * other[t + v];
        for (; t < n; t++) sums[0] += part(strip, t, p) * other[t];
        set_part(out, 0, p, (sums[0] + sums[1]) + (sums[2] + sums[3]));
    }
}

static void squares(const double *strip, ptrdiff_t n, double *out)
{
    vec sums[PARTS] = {0};
    for (ptrdiff_t t = 0; t < n; t++) EACH_PART(p) sums[p] += part(strip, t, p) * part(strip, t, p);
    EACH_PART(p) set_part(out, 0, p, sums[p]);
}

/* Gauss-Jordan elimination, which needs no pivoting here. */
static void invert(double *matrix, ptrdiff_t size)
{
    for (ptrdiff_t k = 0; k < size; k++) {
        double *restrict pivots = matrix + k * size, inverse = 1 / pivots[k];
        pivots[k] = 1;
        for (ptrdiff_t j = 0; j < size; j++) pivots[j] *= inverse;
        for (ptrdiff_t i = 0; i < size; i++) {
            if (i == k) continue;
            double *row = matrix + i * size, times = row[k];
            row[k] = 0;
            for (ptrdiff_t j = 0; j < size; j++) row[j] -= times * pivots[j];
        }
    }
}

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)

const InputLoops JOIN(inputs_, SOFTBCT_ISA) = {
    less_means, whiten, try_drifts, add_products, squares, invert,
};
