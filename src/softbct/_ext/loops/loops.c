/* The inner loops, compiled once per instruction set; the build defines SOFTBCT_ISA. */
#include "normal.h"
#include "tile_pass.h"

#define LOG_2PI 1.8378770664093454836

/* Adds weight * vector vector^T to U^T D U, packed as in core/factors.pxi, by Gentleman's rotations
 * without square roots (1973).  If a negative weight leaves nothing, the shrinkage is infinite. */
INLINE Shrink rotate_in(double *restrict row, int size, const double *vector, double weight,
                        double *restrict x)
{
    Shrink shrink = {1, 1};
    for (int j = 0; j < size; j++) x[j] = vector[j];
    _Pragma("GCC unroll 6") for (; size > 0; row += size--, x++) {
        double lead = x[0], pivot = row[0] + weight * lead * lead;
        if (pivot <= 0) return (Shrink){INFINITY, INFINITY};
        double kept = row[0] / pivot, gain = weight * lead / pivot;
        /* The new entry is old + gain (x - lead old), which keeps a small change exact, and also
         * kept old + gain x, which avoids taking most of the old entry from itself. */
        double keep = kept > 0.25 ? 1 : kept, take = kept > 0.25 ? lead : 0;
        int j = 1; /* Odd entries come first, so that x always falls into the same vectors. */
        _Pragma("GCC unroll 7") for (int odd = (size - 1) & (LANES - 1); j <= odd; j++) {
            double old = row[j];
            row[j] = keep * old + gain * (x[j] - take * old), x[j] -= lead * old;
        }
        for (; j < size; j += LANES) {
            vec old = load(row + j), rest = load(x + j);
            store(row + j, keep * old + gain * (rest - take * old));
            store(x + j, rest - lead * old);
        }
        row[0] = pivot, weight *= kept;
        shrink = (Shrink){shrink.determinant * kept, kept > shrink.pivot ? kept : shrink.pivot};
    }
    return shrink;
}

/* With a constant size, x stays in registers. */
static Shrink update_factor(double *restrict row, int size, const double *vector, double weight,
                            double *restrict scratch)
{
    double x[SMALL + 1];
    switch (size) {
    case 3: return rotate_in(row, 3, vector, weight, x);
    case 4: return rotate_in(row, 4, vector, weight, x);
    case 5: return rotate_in(row, 5, vector, weight, x);
    case 6: return rotate_in(row, 6, vector, weight, x);
    default: return rotate_in(row, size, vector, weight, scratch);
    }
}

/* ln Gamma and its derivative: Stirling's series at a + 8, then eight steps of the recurrence. */
INLINE void log_gamma_and_digamma(vec a, vec *log_gamma, vec *digamma)
{
    vec product = a, derivative = splat(1);
    for (int k = 1; k < 8; k++) {
        derivative = derivative * (a + (double)k) + product;
        product *= a + (double)k;
    }
    vec x = a + 8.0, log_x = log_positive(x), r = 1.0 / x, s = r * r;
    *log_gamma = (x - 0.5) * log_x - x + 0.5 * LOG_2PI - log_positive(product)
        + r * (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s * (1.0 / 1680
             - s * (1.0 / 1188 - s * (691.0 / 360360 - s * (1.0 / 156)))))));
    *digamma = log_x - 0.5 * r - derivative / product
        - s * (1.0 / 12 - s * (1.0 / 120 - s * (1.0 / 252 - s * (1.0 / 240
             - s * (1.0 / 132 - s * (691.0 / 32760 - s * (1.0 / 12)))))));
}

/* Eqs. (12)-(15) for one row of weight q, leverage h = x' Lambda^-1 x and error e, by rank one:
 *     a' = a + q / 2,  b' = b + q e^2 / (2 (1 + q h)),  e' = e / (1 + q h),  h' = h / (1 + q h).
 * The log normaliser is ln gamma up to a term free of q; the log density is half of
 * eq. (11)'s braces. */
static void absorb(LeafRow *leaves, int count)
{
    for (int first = 0; first < count; first += LANES) {
        LeafRow *leaf[LANES]; /* lanes past the end repeat the last node */
        vec q, leverage, error, a, b;
        for (int i = 0; i < LANES; i++) {
            leaf[i] = leaves + (first + i < count ? first + i : count - 1);
            q[i] = leaf[i]->weight, leverage[i] = leaf[i]->leverage;
            error[i] = leaf[i]->squared_error, a[i] = leaf[i]->shape, b[i] = leaf[i]->rate;
        }
        vec growth = 1.0 + q * leverage, shrink = 1.0 / growth;
        error *= shrink, a += 0.5 * q, b += 0.5 * q * error;
        vec log_b = log_positive(b), log_gamma, digamma;
        log_gamma_and_digamma(a, &log_gamma, &digamma);
        vec normaliser = log_gamma - a * log_b - 0.5 * (log_positive(growth) + q * LOG_2PI);
        vec density = 0.5 * (digamma - log_b - LOG_2PI - (a / b * error + leverage) * shrink);
        for (int i = 0; i < LANES; i++)
            leaf[i]->log_normaliser = normaliser[i], leaf[i]->log_density = density[i];
    }
}

/* A mixture's density at PANEL points.  Here a component's weight is the height of its peak. */
static void density(const Component *items, ptrdiff_t count, const double *points, double *out)
{
    for (int i = 0; i < PANEL; i += LANES) {
        vec x = load(points + i), value = splat(0);
        for (const Component *item = items; item < items + count; item++) {
            vec z = (x - item->loc) * (1 / item->scale);
            vec log_kernel = isinf(item->dof)
                ? z * z : (item->dof + 1) * log_positive(1.0 + z * z * (1 / item->dof));
            value += item->weight * exp_negative(-0.5 * log_kernel);
        }
        store(out + i, value);
    }
}

/* For a mixture of normals, F(x + unit t) in powers of t.  With z = (x - loc) / scale and
 * r = unit / scale, a component's derivatives in t follow Hermite's recurrence:
 *     g_1 = weight r phi(z),    g_{k+1} = -z r g_k - (k - 1) r^2 g_{k-1}.
 * A component with |z| past `cutoff` counts as wholly on one side of every point.
 * Four vectors go together, since each one's chain of operations waits on itself. */
static void expand_cdf(const Component *items, ptrdiff_t count, double x, double unit,
                       double cutoff, double *series)
{
    vec sums[SERIES_TERMS] = {0};
    vec below = {0};
    for (const Component *next = items, *end = items + count; next < end;) {
        vec weight[4], z[4], r[4], bell[4], t[4], tail[4], g[4], before[4], bend[4];
        Component item[4 * LANES];
        int n_near = 0;
        for (; n_near < 4 * LANES && next < end; next++) { /* no branch: it would be a coin toss */
            vec gap = splat(x - next->loc), limit = splat(cutoff * next->scale);
            item[n_near] = *next;
            n_near += fabs(gap[0]) <= limit[0];
            below += CHOOSE(gap > limit, splat(next->weight), splat(0));
        }
        while (n_near < 4 * LANES) item[n_near++] = (Component){.loc = x, .scale = unit};
        FOUR(v) {
            weight[v] = GATHER(item + v * LANES, weight);
            z[v] = GATHER(item + v * LANES, loc), r[v] = GATHER(item + v * LANES, scale);
        }
        FOUR(v) {
            vec inverse = 1.0 / r[v];
            z[v] = (x - z[v]) * inverse;
            r[v] = unit * inverse, t[v] = 4.0 / (4.0 - minus_abs(z[v]));
            bell[v] = -0.5 * z[v] * z[v];
        }
        exp_negatives(bell, 4);
        tail_series(t, tail);
        FOUR(v) {
            tail[v] *= bell[v] * t[v];
            sums[0] += weight[v] * CHOOSE(z[v] < 0, tail[v], 1.0 - tail[v]);
            g[v] = weight[v] * r[v] * bell[v] * 0.3989422804014327, before[v] = bend[v] = splat(0);
            z[v] *= -r[v], r[v] *= r[v];
        }
        for (int k = 1; k < SERIES_TERMS; k += 2) {
            sums[k] += (g[0] + g[1]) + (g[2] + g[3]);
            FOUR(v) before[v] = z[v] * g[v] - bend[v] * before[v], bend[v] += r[v];
            sums[k + 1] += (before[0] + before[1]) + (before[2] + before[3]);
            FOUR(v) g[v] = z[v] * before[v] - bend[v] * g[v], bend[v] += r[v];
        }
    }
    double factorial = 1;
    for (int k = 0; k < SERIES_TERMS; factorial *= ++k) series[k] = total(sums[k]) / factorial;
    series[0] += below[0];
}

/* Independent multiply-adds and nothing else, to measure the peak; returns the flops done. */
static double multiply_add(ptrdiff_t rounds, double *sink)
{
    enum { CHAINS = 12 };
    vec chain[CHAINS], scale = splat(*sink);
    for (int c = 0; c < CHAINS; c++) chain[c] = splat(c);
    for (ptrdiff_t round = 0; round < rounds; round++)
        for (int c = 0; c < CHAINS; c++) chain[c] = chain[c] * scale + scale;
    for (int c = 0; c < CHAINS; c++) *sink += total(chain[c]);
    return 2.0 * LANES * CHAINS * (double)rounds;
}

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#define QUOTE_(a) #a
#define QUOTE(a) QUOTE_(a)

const Loops JOIN(softbct_, SOFTBCT_ISA) = {
    QUOTE(SOFTBCT_ISA), run_pass, update_factor, absorb, density, expand_cdf, normal_scores,
    multiply_add,
};
