/* The vectorised inner loops: what they read, and the table through which they are called. */
#ifndef SOFTBCT_LOOPS_H
#define SOFTBCT_LOOPS_H

#include <stddef.h>

/* Points in one Gauss-Legendre panel of a mixture's density. */
#define PANEL 8

/* values = matrix (raw - center) + shift, where raw[r] = row[offsets[r]]. */
typedef struct {
    int n_raw, n_values;
    const ptrdiff_t *offsets;
    const double *center, *matrix, *shift;
} Map;

/* How a row of the table becomes a leaf's regressors and target, and each gate's features. */
typedef struct {
    int n_children, max_depth;
    int n_gate_maps; /* one per depth, or one for all depths */
    int scaled;      /* whether the leaf's values are divided by row[scale_offset] */
    ptrdiff_t scale_offset;
    Map leaf; /* the target is its last value */
    const Map *gates;
} Design;

/* One pass over the rows.  Inner node s has the slot (first_child[s] - 1) / n_children. */
typedef struct {
    const Design *design;
    const double *table;
    ptrdiff_t n_channels;
    const unsigned char *usable; /* one per time */
    int n_nodes, depth;
    const int *first_child; /* -1 at a leaf */
    /* Per node, a packed lower triangle R, then c: the star term is c - |R values|^2. */
    const double *star;
    /* Per slot, the weights of each child but the last, relative to the last. */
    const double *weights;
    /* Per slot, their covariance, for the Jaakkola-Jordan bound; otherwise NULL. */
    const double *covariance;
    /* Per slot, proposed weights, and whether to score them. */
    const double *trial;
    const unsigned char *on_trial;
} Pass;

/* One new row's effect on every node, as arrays padded to a multiple of PANEL. */
typedef struct {
    const double *weight, *leverage, *squared_error, *shape, *rate;
    double *log_normaliser, *expected_log_density;
} Absorption;

typedef struct {
    const char *name;
    /* Both passes add into `out`, and return -1 when memory runs out. */
    int (*collect)(const Pass *pass, ptrdiff_t start, ptrdiff_t stop, double *out);
    int (*score_trial)(const Pass *pass, ptrdiff_t start, ptrdiff_t stop, double *out);
    void (*absorb)(const Absorption *nodes, int count);
    void (*density)(ptrdiff_t count, const double *height, const double *loc, const double *scale,
                    const double *dof, const double *points, double *out);
    double (*multiply_add)(ptrdiff_t rounds, double *sink);
} Loops;

/* The tables that this processor can run, slowest first; NULL past the end. */
const Loops *softbct_loops(int index);

#endif
