/* The forest's inner loops, compiled once per instruction set; the build defines SOFTBCT_ISA.
 *
 * Many virtual machines let no load pass a store whose address is not yet known.  So no address
 * here waits for arithmetic on the data, and indexes are loaded in batches before they are used. */
#include "loops.h"

#include "../loops/simd.h"

#define UNROLLED _Pragma("GCC unroll 8")

/* Adding this rounds a small number to a whole one, and leaves that in the low bits. */
#define ROUNDER 0x1.8p52

#define LOOK_UP(lane, table, places) (table)[(places)[lane]]
#define BYTE(lane, bytes) (bytes)[lane]

#if LANES == 8 /* one or two instructions each, where the general forms take several */
#include <immintrin.h>
INLINE vec clamp(vec x, vec low, vec high) { return _mm512_min_pd(_mm512_max_pd(x, low), high); }
INLINE int any_positive(vec x) { return _mm512_cmp_pd_mask(x, splat(0), _CMP_GT_OQ); }
INLINE vec where_less(vec a, vec b, vec yes, vec no)
{
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), no, yes);
}
INLINE vec load_codes(const uint8_t *codes)
{
    return _mm512_cvtepi64_pd(_mm512_cvtepu8_epi64(_mm_loadu_si64(codes)));
}
#else
INLINE vec clamp(vec x, vec low, vec high) { return -vmax(-vmax(x, low), -high); }
INLINE int any_positive(vec x) { return total(x) > 0; }
INLINE vec where_less(vec a, vec b, vec yes, vec no) { return CHOOSE(a < b, yes, no); }
#if LANES == 4
INLINE vec load_codes(const uint8_t *codes)
{
    int32_t four;
    memcpy(&four, codes, sizeof four);
    return _mm256_cvtepi32_pd(_mm_cvtepu8_epi32(_mm_cvtsi32_si128(four)));
}
#else
INLINE vec load_codes(const uint8_t *codes) { return BY_LANE(BYTE, codes); }
#endif
#endif

static void encode(const double *values, const double *knots, int n_knots, int categorical,
                   uint8_t *codes)
{
    uint64_t found[TILE];
    for (int first = 0; first < TILE; first += 4 * LANES) {
        vec x[4];
        bits low[4];
        FOUR(v) x[v] = load(values + first + v * LANES), low[v] = (bits){0};
        for (int k = 1; k < n_knots - 1; k++) FOUR(v) low[v] -= (bits)(x[v] >= knots[k]);
        FOUR(v) {
            vec below = BY_LANE(LOOK_UP, knots, low[v]);
            vec above = BY_LANE(LOOK_UP, knots + 1, low[v]);
            vec part = (x[v] - below) / (above - below);
            bits known = (bits)(categorical ? (part == 0) | (part == 1) : part == part);
            /* Just over, so that rounding errors do not decide for a value midway. */
            vec steps = (double)STEP * clamp(part, splat(0), splat(1)) + 1e-6;
            bits code = ((bits)(steps + ROUNDER) + STEP * low[v] + STEP / 2) | (~known & MISSING);
            memcpy(found + first + v * LANES, &code, sizeof code);
        }
    }
    for (int t = 0; t < TILE; t++) codes[t] = (uint8_t)found[t];
}

/* The chance that rows go to the upper child: `smooth_step` of gates.pxi, or a subset's bit. */
INLINE void upper_chances(const Fork *gate, const uint8_t *codes, vec *chances)
{
    vec code[4];
    FOUR(v) code[v] = load_codes(codes + v * LANES);
    if (gate->steepness) FOUR(v) {
        vec t = clamp((code[v] - (double)gate->threshold) * gate->steepness, splat(-1), splat(1));
        chances[v] = 0.5 + t * (0.75 - 0.25 * t * t);
    } else FOUR(v) {
        bits bin = (bits)(code[v] + ROUNDER) / STEP % 32;
        chances[v] = (vec)(-((uint64_t)gate->threshold >> bin & 1) & (bits)splat(1));
    }
    FOUR(v) chances[v] = where_less(code[v], splat(MISSING), chances[v], splat(gate->if_missing));
}

/* Four vectors of rows go down together, and skip a branch only if none of them can reach it. */
INLINE void descend(const Fork *node, const uint8_t *codes, ptrdiff_t stride, const double *x,
                    double *mean, double *variance)
{
    const Fork *waiting[MOST_DEPTH];
    vec reach[4], reach_of_waiting[MOST_DEPTH][4], means[4];
    int n_waiting = 0;
    FOUR(v) reach[v] = splat(1), means[v] = load(mean + v * LANES);
    for (;;) {
        if (!node->lower) FOUR(v) {
            vec own = load(x + v * LANES);
            means[v] += reach[v] * (node->a + node->b * own);
            if (variance)
                store(variance + v * LANES, load(variance + v * LANES)
                      + reach[v] * (node->aa + own * (2 * node->ab + own * node->bb)));
        } else if (any_positive((reach[0] + reach[1]) + (reach[2] + reach[3]))) {
            vec up[4];
            upper_chances(node, codes + node->feature * stride, up);
            FOUR(v) reach_of_waiting[n_waiting][v] = reach[v] * up[v], reach[v] -= reach[v] * up[v];
            node += node->lower, waiting[n_waiting++] = node + 1;
            continue;
        }
        if (!n_waiting--) break;
        node = waiting[n_waiting];
        FOUR(v) reach[v] = reach_of_waiting[n_waiting][v];
    }
    FOUR(v) store(mean + v * LANES, means[v]);
}

static void add_tree(const Fork *root, const uint8_t *codes, ptrdiff_t stride, const double *x,
                     ptrdiff_t n, double *mean, double *variance)
{
    for (ptrdiff_t t = 0; t < n; t += 4 * LANES)
        descend(root, codes + t, stride, x + t, mean + t, variance ? variance + t : NULL);
}

static void divide(const double *curve, double if_missing, const uint8_t *codes, Visit *visits,
                   ptrdiff_t count, Visit *upper, ptrdiff_t *counts)
{
    Visit *lower_end = visits, *upper_end = upper;
    for (const Visit *batch = visits; batch < visits + count; batch += 64) {
        int size = visits + count - batch < 64 ? (int)(visits + count - batch) : 64;
        double chances[64];
        uint64_t go_down = 0, go_up = 0; /* a bit for each visit */
        for (int i = size - 1; i >= 0; i--) {
            uint8_t code = codes[batch[i].row];
            double chance = chances[i] = code == MISSING ? if_missing : curve[code];
            go_down = 2 * go_down + (chance < 1), go_up = 2 * go_up + (chance > 0);
        }
        for (int i = 0; i < size; i++, go_down /= 2, go_up /= 2) {
            Visit visit = batch[i];
            *upper_end = (Visit){visit.chance * chances[i], visit.row};
            *lower_end = (Visit){visit.chance - visit.chance * chances[i], visit.row};
            lower_end += go_down % 2, upper_end += go_up % 2;
        }
    }
    counts[0] = lower_end - visits, counts[1] = upper_end - upper;
}

/* The five sums of a `Sums`, in as few vectors as hold them. */
#define PARTS ((5 + LANES - 1) / LANES)
#define EACH_PART(p) UNROLLED for (int p = 0; p < PARTS; p++)
INLINE vec part(const Sums *sums, int p) { return load((const double *)sums + p * LANES); }
INLINE void set_part(Sums *sums, int p, vec x) { store((double *)sums + p * LANES, x); }

static void add_visits(const Visit *visits, ptrdiff_t count, const Sums *rows, Sums *total)
{
    vec sums[PARTS];
    EACH_PART(p) sums[p] = part(total, p);
    for (const Visit *visit = visits; visit < visits + count; visit++)
        EACH_PART(p) sums[p] += visit->chance * part(rows + visit->row, p);
    EACH_PART(p) set_part(total, p, sums[p]);
}

INLINE void add_to_bins(const vec *one, const uint32_t *cells, int count, Sums *histograms)
{
    Sums *bins[BATCH];
    UNROLLED for (int f = 0; f < count; f++) bins[f] = histograms + cells[f];
    UNROLLED for (int f = 0; f < count; f++)
        EACH_PART(p) set_part(bins[f], p, part(bins[f], p) + one[p]);
}

static void add_up(const Visit *visits, ptrdiff_t count, const Sums *rows, const uint32_t *cells,
                   int width, Sums *histograms)
{
    for (const Visit *visit = visits; visit < visits + count; visit++) {
        const uint32_t *own = cells + visit->row * width;
        vec one[PARTS];
        EACH_PART(p) one[p] = visit->chance * part(rows + visit->row, p);
        for (int f = BATCH; f <= width; f += BATCH, own += BATCH)
            add_to_bins(one, own, BATCH, histograms);
        UNROLLED for (int size = BATCH / 2; size; size /= 2)
            if (width & size) add_to_bins(one, own, size, histograms), own += size;
    }
}

static void subtract(Sums *from, const Sums *sums, ptrdiff_t count)
{
    for (ptrdiff_t i = 0; i < count; i++)
        EACH_PART(p) set_part(from + i, p, part(from + i, p) - part(sums + i, p));
}

INLINE void list_thresholds(const Sums *bins, int n_bins, const double *shares, int reach,
                            int stride, Sums *uppers)
{
    vec above[PARTS], upper[PARTS];
    EACH_PART(p) above[p] = splat(0);
    for (int j = n_bins - 1; j > 0; j--) {
        if (j + reach < n_bins) EACH_PART(p) above[p] += part(bins + j + reach, p);
        if (j % stride) continue;
        EACH_PART(p) upper[p] = above[p];
        UNROLLED for (int k = -reach; k < reach; k++)
            if (j + k >= 0 && j + k < n_bins)
                EACH_PART(p) upper[p] += shares[reach + k] * part(bins + j + k, p);
        EACH_PART(p) set_part(uppers, p, upper[p]);
        uppers++;
    }
}

static void list_gates(const Sums *bins, int n_bins, double weight, const double *shares, int reach,
                       int stride, Sums *uppers)
{
    /* The commonest gates get loops of their own. */
    if (reach == 0 && stride == 1) list_thresholds(bins, n_bins, shares, 0, 1, uppers);
    else if (reach == 1 && stride == 1) list_thresholds(bins, n_bins, shares, 1, 1, uppers);
    else list_thresholds(bins, n_bins, shares, reach, stride, uppers);
    const Sums *missing = bins + n_bins;
    if (!(missing->w > NO_ROWS * weight)) return;
    double known = weight - missing->w, per_known = known > NO_ROWS * weight ? 1 / known : 0;
    for (Sums *upper = uppers; upper < uppers + (n_bins - 1) / stride; upper++) {
        double share = upper->w * per_known;
        EACH_PART(p) set_part(upper, p, part(upper, p) + share * part(missing, p));
    }
}

/* From LANES adjacent `Sums` to a vector for each of their fields: three times over, the even
 * numbers are moved before the odd. */
#if LANES == 8
#define EVERY_OTHER(a, b, first) \
    _mm512_permutex2var_pd(a, (__m512i)((bits){0, 2, 4, 6, 8, 10, 12, 14} + first), b)
#elif LANES == 4
#define EVERY_OTHER(a, b, first) _mm256_permute4x64_pd(_mm256_shuffle_pd(a, b, 15 * first), 0xd8)
#else
#define EVERY_OTHER(a, b, first) ((vec){a[first], b[first]})
#endif
INLINE void transpose(const Sums *sums, vec *fields)
{
    UNROLLED for (int i = 0; i < 8; i++) fields[i] = part(sums, i);
    UNROLLED for (int round = 0; round < 3; round++) {
        vec old[8];
        UNROLLED for (int i = 0; i < 8; i++) old[i] = fields[i];
        FOUR(i) {
            fields[i] = EVERY_OTHER(old[2 * i], old[2 * i + 1], 0);
            fields[4 + i] = EVERY_OTHER(old[2 * i], old[2 * i + 1], 1);
        }
    }
}

/* det A, and c' A^-1 c times that, as in leaves.pxi. */
INLINE void fit_leaves(const vec *sums, double prior_rows, vec *det, vec *explained)
{
    vec w = sums[0] + prior_rows, wx = sums[1], wxx = sums[2] + prior_rows;
    vec wr = sums[3], wxr = sums[4];
    *det = w * wxx - wx * wx, *explained = wr * (wr * wxx - 2.0 * wxr * wx) + wxr * wxr * w;
}

/* The straight lines between the powers of two, which lie under ln(x) by less than LOG_SLACK. */
#define LOG_SLACK 0.06
INLINE vec rough_log(vec x)
{
    vec exponent = (vec)((bits)x >> 12 | (bits)splat(0x1p12)) - (0x1p12 + 1023);
    return (LN2_HIGH + LN2_LOW) * exponent;
}

INLINE double highest(vec x)
{
    double most = x[0];
    UNROLLED for (int lane = 1; lane < LANES; lane++) most = x[lane] > most ? x[lane] : most;
    return most;
}

INLINE int any_reaches(vec x, double least)
{
    return any_positive(where_less(x, splat(least), splat(0), splat(1)));
}

/* All are scored by the rough log, and then those that may be the best by the true one. */
static int best_gate(Sums *uppers, const double *costs, int count, const Sums *total,
                     double prior_rows, double noise, double tie, double *scores)
{
    double per_prior = 1 / (prior_rows * prior_rows * prior_rows * prior_rows);
    double *dets = scores + count + BATCH;
    const Sums whole = *total;
    const vec never = splat(-INFINITY);
    vec best = never;
    for (int i = count; i % LANES; i++) uppers[i] = whole;
    for (int i = 0; i < count; i += LANES) {
        vec upper[8], lower[5], det_up, det_low, up, low;
        transpose(uppers + i, upper);
        UNROLLED for (int k = 0; k < 5; k++) lower[k] = ((const double *)&whole)[k] - upper[k];
        fit_leaves(upper, prior_rows, &det_up, &up), fit_leaves(lower, prior_rows, &det_low, &low);
        vec det = det_up * det_low * per_prior;
        vec rest = where_less(splat(NO_ROWS * whole.w * whole.w), upper[0] * lower[0],
                              -0.5 * rough_log(det) - load(costs + i), never);
        vec score = rest + (up * det_low + low * det_up) * (per_prior / (2 * noise)) / det;
        store(scores + i, score), store(dets + i, det), best = vmax(score, best);
    }
    double least = highest(best) - LOG_SLACK;
    if (!isfinite(least)) return -1;
    best = never;
    for (int i = 0; i < count; i += LANES) {
        vec score = load(scores + i), det = load(dets + i);
        if (!any_reaches(score, least)) continue;
        score -= 0.5 * (log_positive(det) - rough_log(det));
        store(scores + i, score), best = vmax(score, best);
    }
    least = highest(best) - tie;
    for (int i = 0; i < count; i += LANES)
        if (any_reaches(load(scores + i), least))
            for (int k = i; k < i + LANES; k++)
                if (scores[k] >= least) return k;
    return -1;
}

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)

const ForestLoops JOIN(forest_, SOFTBCT_ISA) = {
    encode, add_tree, divide, add_visits, add_up, subtract, list_gates, best_gate,
};
