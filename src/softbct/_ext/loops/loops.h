/* The vectorised inner loops: what they read, and the table through which they are called. */
#ifndef SOFTBCT_LOOPS_H
#define SOFTBCT_LOOPS_H

#include <stddef.h>

/* Points in one Gauss-Legendre panel of a mixture's density. */
#define PANEL 8
/* Twice the most rows in a tile, which leaves room to align them. */
#define SPARE_ROWS 128
/* Terms in the Taylor series of a mixture's distribution function. */
#define SERIES_TERMS 65
/* Points at which a mixture's normal score is found in one call. */
#define SCORE_POINTS 64

/* The columns between which a row of a matrix is not zero. */
typedef struct {
    int start, stop;
} Span;

/* values = matrix (raw - center) + shift, where raw[r] = row[offsets[r]]. */
typedef struct {
    int n_raw, n_values;
    const ptrdiff_t *offsets;
    const double *center, *matrix, *shift;
    const Span *spans;
} Map;

/* How a row of the table becomes a leaf's regressors and target, and each gate's features. */
typedef struct {
    int n_children, max_depth;
    int n_gate_maps; /* one per depth, or one for all depths */
    int scaled;      /* whether the leaf's values are divided by row[scale_offset] */
    ptrdiff_t scale_offset;
    int weighted; /* whether row[noise_offset] is the row's weight, and the next entry its mass */
    ptrdiff_t noise_offset;
    Map leaf; /* the target is its last value */
    const Map *gates;
} Design;

typedef struct {
    const double *table;
    ptrdiff_t n_channels;
    const unsigned char *usable; /* one per time */
} Rows;

/* An inner node's gate during a sweep.  Weights are of each child but the last, relative to it. */
typedef struct {
    int index;    /* among the gates */
    int on_trial; /* whether `trial` is to be scored */
    int relevant; /* whether anything from here down can change a score */
    double *weights, *covariance; /* the latter only for a Gaussian gate */
    double *trial, *step;         /* trial = weights + step */
} PassGate;

typedef struct {
    int first_child, parent; /* -1 where there is none */
    ptrdiff_t sums_at;       /* where a leaf's sums, or an inner node's gate's, start */
    double *star;      /* a packed lower triangle R, then c: the star term is c - |R values|^2 */
    double *whitener;  /* a packed lower triangle, by which a leaf may multiply its values */
    double star_bound; /* on the size of the star terms along any path from here down */
    PassGate gate;
} PassNode;

/* One pass over the rows: it collects `n_sums` sums, or else scores each gate's trial. */
typedef struct {
    const Design *design;
    Rows rows;
    const PassNode *nodes;
    int n_nodes, depth, collecting, gaussian_gates, whitens;
    ptrdiff_t n_sums;
    /* NULL, or room in which a collecting pass leaves what scoring the same rows would otherwise
     * work out again: for each row, and SPARE_ROWS more, 1 + n_nodes + the gates' features. */
    double *kept;
} Pass;

/* One new row at one node: five givens, then two results. */
typedef struct {
    double weight, leverage, squared_error, shape, rate;
    double log_normaliser, log_density;
} LeafRow;

/* A Student-t in a mixture; a normal when its dof is infinite. */
typedef struct {
    double weight, loc, scale, dof;
} Component;

/* Old over new: of a factor's determinant, and at most of any one pivot. */
typedef struct {
    double determinant, pivot;
} Shrink;

typedef struct {
    const char *name;
    /* Adds into `out`, and returns -1 when memory runs out. */
    int (*run_pass)(const Pass *pass, ptrdiff_t start, ptrdiff_t stop, double *out);
    Shrink (*update_factor)(double *factor, int size, const double *vector, double weight,
                            double *scratch);
    void (*absorb)(LeafRow *leaves, int count);
    void (*density)(const Component *items, ptrdiff_t count, const double *points, double *out);
    void (*expand_cdf)(const Component *items, ptrdiff_t count, double x, double unit,
                       double cutoff, double *series);
    void (*normal_scores)(const Component *items, ptrdiff_t count, double least,
                          const double *points, double *scores);
    double (*multiply_add)(ptrdiff_t rounds, double *sink);
} Loops;

/* The tables that this processor can run, slowest first; NULL past the end. */
const Loops *softbct_loops(int index);

#endif
