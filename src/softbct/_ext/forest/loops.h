/* The forest's vectorised loops: what they read, and the table through which they are called. */
#ifndef SOFTBCT_FOREST_LOOPS_H
#define SOFTBCT_FOREST_LOOPS_H

#include <stddef.h>
#include <stdint.h>

#include "../loops/builds.h"

#define STEP 8       /* codes from one knot to the next */
#define MISSING 255  /* the code of a missing value */
#define TILE 32      /* rows that go down a tree together */
#define MOST_DEPTH 8
#define NO_ROWS 1e-9 /* a smaller share of a node's weight is only rounding */
#define BATCH 8      /* gates that are scored together, or bins that are added to */

/* Sums over rows of weight w, regressor x and residual r, padded to a cache line. */
typedef struct {
    double w, wx, wxx, wr, wxr, padding[3];
} Sums;

/* A row that reaches a node with this chance. */
typedef struct {
    double chance;
    ptrdiff_t row;
} Visit;

/* A node as predictions read it.  Its children are `lower` nodes further on, and the next.
 * The tree's mean is the sum of (a + b x) over the last nodes that a row reaches, each times the
 * chance of that, and its variance likewise the sum of (aa + 2 ab x + bb x^2). */
typedef struct {
    int32_t lower, feature, threshold; /* the threshold is a code, or a bit for each bin */
    double steepness;                  /* one over the half width in codes; 0 for a subset */
    double if_missing, a, b, aa, ab, bb;
} Fork;

typedef struct {
    /* The codes of a tile of values, in which NaN is a missing one. */
    void (*encode)(const double *values, const double *knots, int n_knots, int categorical,
                   uint8_t *codes);
    /* Adds the tree's mean for n rows to `mean`, and its variance unless that is NULL.  Each array
     * has room for whole tiles, and each feature's codes start `stride` after the last one's. */
    void (*add_tree)(const Fork *root, const uint8_t *codes, ptrdiff_t stride, const double *x,
                     ptrdiff_t n, double *mean, double *variance);
    /* Leaves in `visits` those of the lower child, and writes those of the upper.  `curve` has the
     * chance of going up for each code.  A visit whose chance is nil is dropped. */
    void (*divide)(const double *curve, double if_missing, const uint8_t *codes, Visit *visits,
                   ptrdiff_t count, Visit *upper, ptrdiff_t *counts);
    void (*add_visits)(const Visit *visits, ptrdiff_t count, const Sums *rows, Sums *total);
    /* Row i has the sums `rows[i]`, and falls into the `width` bins from `cells[i * width]` on. */
    void (*add_up)(const Visit *visits, ptrdiff_t count, const Sums *rows, const uint32_t *cells,
                   int width, Sums *histograms);
    void (*subtract)(Sums *from, const Sums *sums, ptrdiff_t count);
    /* The sums that go up at every `stride`th threshold between a feature's bins, from the highest
     * down.  The bin after the last holds the missing values.  `shares` has the share that goes up
     * of the `reach` bins on each side of a threshold. */
    void (*list_gates)(const Sums *bins, int n_bins, double weight, const double *shares, int reach,
                       int stride, Sums *uppers);
    /* Scores gates by their two leaves' log evidence less their costs, and returns the first within
     * `tie` of the best, or -1 if none divides the rows.  The arrays have room for a batch
     * more, and `scores` for twice that. */
    int (*best_gate)(Sums *uppers, const double *costs, int count, const Sums *total,
                     double prior_rows, double noise, double tie, double *scores);
} ForestLoops;

extern const ForestLoops forest_baseline, forest_avx2, forest_avx512;

static inline const ForestLoops *forest_loops(int index) { return BUILD_OF(forest, index); }

#endif
