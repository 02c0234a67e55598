/* The pass over the rows, a tile of times at once: up the tree for q(U), then down it.
 *
 * Up (Proposition 1), with Z_s = sum_m rho_{s,m} at an inner node and 1 at a leaf:
 *     rho_{s,m} = sigma_m exp(star_{s_m}) Z_{s_m},    pi_{s,m} = rho_{s,m} / Z_s.
 * Z is held as factor * exp(exponent).  The factor stays within M^depth of one, so the recursion
 * is a log-sum-exp whose only logarithm is at the root.
 *
 * Down, q_{s_m} = q_s pi_{s,m}, and a collecting pass adds up
 *     per leaf:  sum q values values^T (packed), then sum q;
 *     per gate:  sum q (pi_m - sigma_m) x for m < M - 1, then for k <= m < M - 1
 *                sum q sigma_m (delta_mk - sigma_k) x x^T (packed);
 *     last:      sum ln Z_root.
 * A scoring pass adds up, per gate, sum q sum_m pi_m (ln sigma_m(trial) - ln sigma_m). */
#include <stdlib.h>

#include "tile.h"

/* A gate's softmax: ln sigma_m = logs[m] - ln norm, and sigma_m = exps[m] / norm. */
INLINE void softmax(const Tile *tile, int count, const double *weights, int depth, Row *logs,
                    Row *exps, Row norm)
{
    Row top;
    for (int m = 0; m < count - 1; m++)
        combine(weights + m * tile->n_features, features_at(tile, depth), tile->n_features,
                logs[m]);
    EACH(v) logs[count - 1][v] = splat(0);
    exp_below_top(count, logs, top, exps);
    EACH(v) norm[v] = exps[0][v];
    for (int m = 1; m < count; m++) EACH(v) norm[v] += exps[m][v];
    for (int m = 0; m < count; m++) EACH(v) logs[m][v] -= top[v];
}

INLINE void branch(const Tile *tile, int count, const PassNode *node, int depth, const Row *below,
                   Row exponent, Row factor)
{
    Row *pi = tile->branches + node->first_child, *gate = tile->gates + node->first_child;
    Row logs[count], sigma[count], gate_norm, rho[count];
    softmax(tile, count, node->gate.weights, depth, logs, sigma, gate_norm);
    for (int m = 0; m < count; m++) EACH(v) logs[m][v] += below[m][v];
    exp_below_top(count, logs, exponent, rho);
    EACH(v) {
        vec norm = rho[0][v] *= below[count][v];
        for (int m = 1; m < count; m++) norm += rho[m][v] *= below[count + m][v];
        vec both = 1.0 / (gate_norm[v] * norm);
        vec over_gate = norm * both, over_norm = gate_norm[v] * both;
        factor[v] = norm * over_gate;
        for (int m = 0; m < count; m++) pi[m][v] = rho[m][v] * over_norm;
        if (!tile->pass->collecting) continue;
        for (int m = 0; m < count; m++) gate[m][v] = sigma[m][v] * over_gate;
    }
}

/* The same for two children, where each softmax takes one exponential. */
static void branch_binary(const Tile *tile, const PassNode *node, int depth,
                          const Row *restrict below, vec *restrict exponent, vec *restrict factor)
{
    Row *restrict pi = tile->branches + node->first_child;
    Row *restrict gate = tile->gates + node->first_child;
    Row logit, lead, lesser_sigma, lesser_rho;
    int collecting = tile->pass->collecting;
    combine(node->gate.weights, features_at(tile, depth), tile->n_features, logit);
    EACH(v) {
        vec first = below[0][v] - vmax(-logit[v], splat(0));
        vec second = below[1][v] - vmax(logit[v], splat(0));
        exponent[v] = vmax(first, second), lead[v] = first - second;
        lesser_sigma[v] = minus_abs(logit[v]), lesser_rho[v] = minus_abs(lead[v]);
    }
    for (int v = 0; v < VECTORS; v += 4) {
        exp_negatives(lesser_sigma + v, 4);
        exp_negatives(lesser_rho + v, 4);
    }
    EACH(v) {
        vec first = below[2][v] * CHOOSE(lead[v] > 0, splat(1), lesser_rho[v]);
        vec second = below[3][v] * CHOOSE(lead[v] > 0, lesser_rho[v], splat(1));
        vec norm = first + second, gate_norm = 1.0 + lesser_sigma[v];
        vec both = 1.0 / (gate_norm * norm);
        vec greater = norm * both, over_norm = gate_norm * both, lesser = lesser_sigma[v] * greater;
        factor[v] = norm * greater, pi[0][v] = first * over_norm, pi[1][v] = second * over_norm;
        if (!collecting) continue;
        gate[0][v] = CHOOSE(logit[v] > 0, greater, lesser), gate[1][v] = greater * lesser;
    }
}

/* Jaakkola-Jordan: with a = w.x and xi^2 = E[a^2], (+-a - xi) / 2 - ln(1 + e^-xi) stands in for
 * ln sigma.  The bound's curvature is c = tanh(xi / 2) / (2 xi), and 1/2 + c a plays sigma_0. */
static void branch_gaussian(const Tile *tile, const PassNode *node, int depth, const Row *below,
                           Row exponent, Row factor)
{
    int size = tile->n_features;
    const Row *x = features_at(tile, depth);
    Row logit, square, xi, logs[2], rho[2];
    Row *pi = tile->branches + node->first_child, *gate = tile->gates + node->first_child;
    combine(node->gate.weights, x, size, logit);
    EACH(v) square[v] = logit[v] * logit[v];
    for (int i = 0; i < size; i++) {
        Row row;
        combine(node->gate.covariance + i * size, x, size, row);
        EACH(v) square[v] += row[v] * x[i][v];
    }
    EACH(v) {
        xi[v] = vsqrt(vmax(square[v], splat(0)));
        logs[0][v] = below[0][v] + 0.5 * (logit[v] - xi[v]);
        logs[1][v] = below[1][v] - 0.5 * (logit[v] + xi[v]);
    }
    exp_below_top(2, logs, exponent, rho);
    EACH(v) {
        vec decay = exp_negative(-xi[v]);
        vec norm = (rho[0][v] *= below[2][v]) + (rho[1][v] *= below[3][v]);
        factor[v] = norm / (1.0 + decay);
        for (int m = 0; m < 2; m++) pi[m][v] = rho[m][v] / norm;
        gate[1][v] = CHOOSE(xi[v] > 1e-3, (1.0 - decay) / ((1.0 + decay) * 2.0 * xi[v]),
                            0.25 - square[v] / 48.0);
        gate[0][v] = 0.5 + gate[1][v] * logit[v];
    }
}

INLINE void add_star(int count, const double *coef, const Row *values, Row exponent)
{
    EACH(v) exponent[v] += coef[packed(count)];
    for (int i = 1; i <= count; coef += i++) {
        Row term;
        combine(coef, values, i, term);
        EACH(v) exponent[v] -= term[v] * term[v];
    }
}

INLINE void add_small_star(int count, const double *restrict coef, const Row *values,
                           vec *restrict exponent)
{
    EACH(v) {
        vec star = exponent[v] + coef[packed(count)];
        UNROLL for (int i = 0; i < count; i++) {
            vec term = coef[packed(i)] * values[0][v];
            UNROLL for (int j = 1; j <= i; j++) term += coef[packed(i) + j] * values[j][v];
            star -= term * term;
        }
        exponent[v] = star;
    }
}

/* Z of an inner node. */
static void climb(const Tile *tile, const PassNode *node, int depth, Row exponent, Row factor)
{
    int count = tile->n_children;
    Row *below = tile->levels + 2 * count * depth;
    for (int m = 0; m < count; m++) {
        const PassNode *child = tile->pass->nodes + node->first_child + m;
        if (is_inner(tile, child))
            climb(tile, child, depth + 1, below[m], below[count + m]);
        else
            EACH(v) below[m][v] = splat(0), below[count + m][v] = splat(1);
        BY_SIZE(tile->n_values, add_small_star, add_star, child->star, tile->values, below[m])
    }
    if (tile->pass->gaussian_gates) branch_gaussian(tile, node, depth, below, exponent, factor);
    else if (count == 2) branch_binary(tile, node, depth, below, exponent, factor);
    else if (count == 3) branch(tile, 3, node, depth, below, exponent, factor);
    else branch(tile, count, node, depth, below, exponent, factor);
}

INLINE void child_weight(const Row weight, const Row pi, Row out)
{
    EACH(v) {
        vec product = weight[v] * pi[v];
        out[v] = CHOOSE(product > NEGLIGIBLE, product, splat(0));
    }
}

static void collect_gate(const Tile *tile, const PassNode *node, int depth, const Row weight)
{
    int count = tile->n_children, size = tile->n_features;
    const Row *x = features_at(tile, depth);
    const Row *pi = tile->branches + node->first_child, *gate = tile->gates + node->first_child;
    double *out = tile->out + node->sums_at;
    Row term;
    for (int m = 0; m < count - 1; m++) {
        EACH(v) term[v] = weight[v] * (pi[m][v] - gate[m][v]);
        for (int j = 0; j < size; j++) *out++ += dot(term, x[j]);
    }
    for (int m = 0; m < count - 1; m++) {
        for (int k = 0; k <= m; k++, out += packed(size)) {
            if (count == 2) EACH(v) term[v] = weight[v] * gate[1][v];
            else EACH(v) term[v] = weight[v] * gate[m][v] * ((double)(k == m) - gate[k][v]);
            BY_SIZE(size, add_small_gram, add_gram, term, x, out)
        }
    }
}

static void collect_leaf(const Tile *tile, const PassNode *node, const Row weight)
{
    double *out = tile->out + node->sums_at;
    for (int i = 0; tile->pass->whitens && i < tile->n_values; i++)
        combine(node->whitener + packed(i), tile->values, i + 1, tile->whitened[i]);
    const Row *values = tile->pass->whitens ? tile->whitened : tile->values;
    BY_SIZE(tile->n_values, add_small_gram, add_gram, weight, values, out)
    out[packed(tile->n_values)] += sum(weight);
}

static void descend_collecting(const Tile *tile, const PassNode *node, int depth, const Row weight)
{
    collect_gate(tile, node, depth, weight);
    for (int m = 0; m < tile->n_children; m++) {
        const PassNode *child = tile->pass->nodes + node->first_child + m;
        Row share;
        child_weight(weight, tile->branches[node->first_child + m], share);
        if (is_inner(tile, child)) {
            descend_collecting(tile, child, depth + 1, share);
        } else {
            collect_leaf(tile, child, share);
        }
    }
}

INLINE double trial_gain(const Tile *tile, int count, const PassNode *node, int depth,
                         const Row weight)
{
    const Row *pi = tile->branches + node->first_child;
    Row before[count], after[count], exps[count], old_norm, new_norm, gain;
    softmax(tile, count, node->gate.weights, depth, before, exps, old_norm);
    softmax(tile, count, node->gate.trial, depth, after, exps, new_norm);
    EACH(v) gain[v] = log_positive(old_norm[v] / new_norm[v]);
    for (int m = 0; m < count; m++) EACH(v) gain[v] += pi[m][v] * (after[m][v] - before[m][v]);
    return dot(weight, gain);
}

static void descend_scoring(const Tile *tile, const PassNode *node, int depth, const Row weight)
{
    int count = tile->n_children;
    if (node->gate.on_trial)
        tile->out[node->gate.index] += count == 2 ? trial_gain(tile, 2, node, depth, weight)
                         : count == 3 ? trial_gain(tile, 3, node, depth, weight)
                                      : trial_gain(tile, count, node, depth, weight);
    for (int m = 0; m < count; m++) {
        const PassNode *child = tile->pass->nodes + node->first_child + m;
        if (!is_inner(tile, child)) continue;
        Row share;
        child_weight(weight, tile->branches[node->first_child + m], share);
        descend_scoring(tile, child, depth + 1, share);
    }
}

/* The root must be an inner node. */
static int run_pass(const Pass *pass, ptrdiff_t start, ptrdiff_t stop, double *out)
{
    int collecting = pass->collecting;
    const Design *design = pass->design;
    Tile tile = {.pass = pass, .n_children = design->n_children, .out = out,
                 .n_values = design->leaf.n_values, .n_features = design->gates[0].n_values};
    size_t n_raw = design->leaf.n_raw + design->gates[0].n_raw;
    size_t n_features = (size_t)design->n_gate_maps * tile.n_features;
    size_t n_levels = 2 * (size_t)tile.n_children * pass->depth, n_branches = pass->n_nodes;
    size_t n_rows = n_raw + 2 * tile.n_values + n_features + n_levels
                  + (1 + collecting) * n_branches;
    char *memory = malloc(n_rows * sizeof(Row) + 64); /* Windows has no aligned_alloc */
    if (!memory) return -1;
    tile.raw = (Row *)(memory + (-(uintptr_t)memory & 63));
    tile.values = tile.raw + n_raw;
    tile.whitened = tile.values + tile.n_values;
    tile.features = tile.whitened + tile.n_values;
    tile.levels = tile.features + n_features;
    tile.branches = tile.levels + n_levels;
    tile.gates = tile.branches + collecting * n_branches;
    Row *kept = (Row *)(((uintptr_t)pass->kept + 63) & ~(uintptr_t)63);
    for (; start < stop; start += TILE) {
        Row own_weight, exponent, factor;
        vec *weight = own_weight;
        if (kept) {
            weight = kept[0], tile.features = kept + 1, tile.branches = kept + 1 + n_features;
            kept = tile.branches + n_branches;
        }
        if (collecting || !kept) {
            load_tile(&tile, start, stop, weight);
            climb(&tile, pass->nodes, 0, exponent, factor);
        }
        if (collecting) {
            EACH(v) exponent[v] += log_positive(factor[v]);
            out[pass->n_sums - 1] += dot(weight, exponent);
            descend_collecting(&tile, pass->nodes, 0, weight);
        } else {
            descend_scoring(&tile, pass->nodes, 0, weight);
        }
    }
    free(memory);
    return 0;
}
