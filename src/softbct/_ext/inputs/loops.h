/* The vectorised loops of the regression on inputs, and the table through which they are called.
 * A *strip* is WIDE columns of a matrix, stored row by row. */
#ifndef SOFTBCT_INPUT_LOOPS_H
#define SOFTBCT_INPUT_LOOPS_H

#include <stddef.h>
#include <stdint.h>

#include "../loops/builds.h"

#define WIDE 8

/* One row of the Kalman filter of design.pxi, which is the same for every column:
 *     error = value - level,  level += gain error,
 *     out = fresh (scale error - carried last),  last = kept last + scale error. */
typedef struct {
    double gain, scale, carried, fresh, kept;
} FilterStep;

/* For each of WIDE drifts, sums over the filter's standardised errors. */
typedef struct {
    double squares[WIDE], neighbours[WIDE], log_variances[WIDE];
} DriftSums;

typedef struct {
    /* Row t has the share `shares[t]` in the mean of its group.  `means` is a strip of zeros. */
    void (*less_means)(double *strip, ptrdiff_t n, const double *shares, const int64_t *groups,
                       double *means);
    void (*whiten)(const double *strip, ptrdiff_t n, const FilterStep *steps, double *out);
    void (*try_drifts)(const double *values, const double *weights, ptrdiff_t n,
                       const double *drifts, DriftSums *sums);
    /* Each column's sum of products with one other column, and with itself. */
    void (*add_products)(const double *strip, ptrdiff_t n, const double *other, double *out);
    void (*squares)(const double *strip, ptrdiff_t n, double *out);
    /* Of a positive definite matrix, in place. */
    void (*invert)(double *matrix, ptrdiff_t size);
} InputLoops;

extern const InputLoops inputs_baseline, inputs_avx2, inputs_avx512;

static inline const InputLoops *input_loops(int index) { return BUILD_OF(inputs, index); }

#endif
