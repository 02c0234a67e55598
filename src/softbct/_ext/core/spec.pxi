# What a model fixes before it learns, and how it reads one row of the table.
# Builds on isa, table, factors and volatility.
#
# Leaves and gates work in a basis in which their prior precision is the identity.

cimport cython
from libc.math cimport INFINITY, isnan, lgamma, log, log1p, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    MAX_DEPTH = 64
    MAX_CHILDREN = 32
    MAX_VALUES = 260  # columns of a leaf or of a gate

cdef double LOG_2PI = 1.8378770664093454836

LIMITS = {"max_depth": MAX_DEPTH, "n_children": MAX_CHILDREN}


cdef struct Spec:
    Design design
    int n_children, max_depth, n_channels, context
    int n_coefs, n_values, triangle  # a leaf's regressors; those and the target; packed(n_values)
    int n_features, n_weights
    bint soft, gaussian_gates, predict_map
    double prune
    # The hard split at each depth.
    const ptrdiff_t* route_offsets
    const double* thresholds
    # The leaves' prior; `log_constant` is a ln b - ln Gamma(a).
    const double* leaf_mean
    const double* prior_factor
    double shape, rate, log_constant
    # The noise.  Rows are weighed as by a Student-t of `dof`; forecasts use the mixture `tails`.
    double dof, forgetting
    int n_tails
    Component[2] tails
    bint has_volatility
    Volatility volatility
    # Per depth, the prior mean of each child's weights but the last, relative to the last.
    const double* gate_mean
    # The tree's prior.  A node has a state, and its m-th child the state next_state[state, m].
    const int64_t* next_state
    const double* log_split
    const double* log_stay
    const double* log_best  # the log prior of the likeliest subtree
    # Where the parts of a node's block of `width` numbers start, after its triangle of sums.
    int mass_at, factor_at, weights_at, covariance_at, width


cdef inline void apply_map(const Map* affine, const double* row, int n_raw,
                           double* out) noexcept nogil:
    """The map's values, with the raw columns from `n_raw` on taken at their centre."""
    cdef double[MAX_VALUES] raw
    cdef int i, start
    for i in range(n_raw):
        raw[i] = row[affine.offsets[i]] - affine.center[i]
    for i in range(affine.n_values):
        start = affine.spans[i].start
        out[i] = dot(affine.matrix + i * affine.n_raw + start, raw + start,
                     min(affine.spans[i].stop, n_raw) - start) + affine.shift[i]


cdef inline double row_scale(const Spec* spec, const double* row) noexcept nogil:
    return row[spec.design.scale_offset] if spec.design.scaled else 1.0


cdef inline double row_mass(const Spec* spec, const double* row) noexcept nogil:
    return row[spec.design.noise_offset + MASS] if spec.design.weighted else 1.0


cdef void leaf_values(const Spec* spec, const double* row, double* values) noexcept nogil:
    """The regressors, then the target, in units in which every row has the same noise."""
    cdef double scale = row_scale(spec, row)
    if spec.design.weighted:
        scale /= sqrt(row[spec.design.noise_offset + WEIGHT])
    apply_map(&spec.design.leaf, row, spec.design.leaf.n_raw, values)
    divide(values, spec.n_values, scale)


cdef double leaf_regressors(const Spec* spec, const double* row, double* values) noexcept nogil:
    """The regressors alone; the series is the result + row_scale * target."""
    cdef const Map* affine = &spec.design.leaf
    apply_map(affine, row, affine.n_raw - 1, values)
    divide(values, spec.n_coefs, row_scale(spec, row))
    return affine.center[affine.n_raw - 1] - values[spec.n_coefs]


cdef inline void gate_features(const Spec* spec, const double* row, int depth,
                               double* features) noexcept nogil:
    cdef const Map* affine = spec.design.gates + (depth if spec.design.n_gate_maps > 1 else 0)
    apply_map(affine, row, affine.n_raw, features)


cdef inline int route(const Spec* spec, const double* row, int depth) noexcept nogil:
    cdef double value = row[spec.route_offsets[depth]]
    cdef const double* thresholds = spec.thresholds + depth * (spec.n_children - 1)
    cdef int m, child = 0
    for m in range(spec.n_children - 1):
        child += value > thresholds[m]
    return child


cdef bint has_context(const Spec* spec, const double* row) noexcept nogil:
    """Whether nothing that a forecast of this row reads is missing."""
    cdef const Design* design = &spec.design
    cdef bint missing = isnan(row_scale(spec, row))
    cdef int i, d
    for i in range(design.leaf.n_raw - 1):
        missing |= isnan(row[design.leaf.offsets[i]])
    for d in range(spec.max_depth):
        missing |= isnan(row[spec.route_offsets[d]])
    for d in range(design.n_gate_maps):
        for i in range(design.gates[d].n_raw):
            missing |= isnan(row[design.gates[d].offsets[i]])
    return not missing


cdef inline bint is_usable(const Spec* spec, const double* row) noexcept nogil:
    return not isnan(row[0]) and has_context(spec, row)


@cython.final
cdef class CompiledLayout:
    """A `Layout`, checked and turned into pointers."""

    cdef Spec spec
    cdef Map[MAX_DEPTH] gates
    cdef Arrays arrays

    def __cinit__(self, layout):
        cdef Spec* spec = &self.spec
        cdef Arrays arrays = Arrays()
        self.arrays = arrays
        depth, n_thresholds = as_array(layout.thresholds).shape
        n_children, n_coefs = n_thresholds + 1, len(layout.leaf_mean)
        if depth > MAX_DEPTH or not 2 <= n_children <= MAX_CHILDREN or layout.context < 0:
            raise ValueError("the tree's depth, children or context are out of range")
        spec.n_children, spec.max_depth, spec.n_coefs = n_children, depth, n_coefs
        spec.n_values, spec.triangle = n_coefs + 1, packed(n_coefs + 1)
        spec.n_channels, spec.context = layout.n_channels, layout.context
        spec.design.n_children, spec.design.max_depth = n_children, depth
        spec.prune = layout.prune
        spec.route_offsets = self.offsets("route_columns", layout.route_columns, depth)
        spec.thresholds = arrays.doubles("thresholds", layout.thresholds, (depth, n_thresholds))

        self.read_map(&spec.design.leaf, layout.leaf_map, n_coefs + 1)
        if spec.design.leaf.n_raw < 1 or spec.design.leaf.offsets[spec.design.leaf.n_raw - 1]:
            raise ValueError("the leaves' last column is not the series")
        spec.design.scaled = len(layout.scale_column) > 0
        if spec.design.scaled:
            spec.design.scale_offset = self.offsets("scale_column", layout.scale_column, 1)[0]
        self.read_leaf_prior(layout)
        spec.dof, spec.forgetting, spec.design.weighted = INFINITY, 1, layout.noise is not None
        if spec.design.weighted:
            self.read_noise(layout.noise)

        n_states = len(layout.split_prob)
        spec.next_state = arrays.integers(
            "next_state", layout.next_state, (max(n_states, 1), n_children), 0, n_states)
        self.read_split_prior(arrays.doubles("split_prob", layout.split_prob, (n_states,)),
                              n_states)
        self.read_gates(layout)

        spec.mass_at, spec.factor_at = spec.triangle, spec.triangle + 1
        spec.weights_at = spec.factor_at + spec.triangle
        spec.covariance_at = spec.weights_at + spec.n_weights
        spec.width = spec.covariance_at + spec.gaussian_gates * spec.n_features * spec.n_features

    cdef const ptrdiff_t* offsets(self, name, columns, count) except NULL:
        return self.arrays.offsets(name, columns, (count,), self.spec.n_channels, self.spec.context)

    cdef int read_map(self, Map* out, source, n_values) except -1:
        n_raw = len(source.columns)
        if n_raw > MAX_VALUES or not 1 <= n_values <= MAX_VALUES:
            raise ValueError(f"a leaf or a gate has more than {MAX_VALUES} columns, or none")
        out.n_raw, out.n_values = n_raw, n_values
        out.offsets = self.offsets("columns", source.columns, n_raw)
        out.center = self.arrays.doubles("center", source.center, (n_raw,))
        out.matrix = self.arrays.doubles("matrix", source.matrix, (n_values, n_raw))
        out.shift = self.arrays.doubles("shift", source.shift, (n_values,))
        cdef Span* spans = <Span*>self.arrays.zeros(n_values * sizeof(Span))
        cdef int i, j
        for i in range(out.n_values):
            for j in range(out.n_raw):
                if out.matrix[i * out.n_raw + j] != 0:
                    spans[i] = Span(spans[i].start if spans[i].stop else j, j + 1)
        out.spans = spans
        return 0

    cdef int read_leaf_prior(self, layout) except -1:
        cdef Spec* spec = &self.spec
        cdef double* row = <double*>self.arrays.zeros(spec.triangle * sizeof(double))
        cdef int i
        spec.leaf_mean = self.arrays.doubles("leaf_mean", layout.leaf_mean, (spec.n_coefs,))
        spec.shape, spec.rate, spec.prior_factor = layout.shape, layout.rate, row
        spec.log_constant = spec.shape * log(spec.rate) - lgamma(spec.shape)
        for i in range(spec.n_coefs):
            row[0], row[spec.n_coefs - i] = 1, spec.leaf_mean[i]
            row += spec.n_values - i
        row[0] = 2 * spec.rate
        return 0

    cdef int read_noise(self, noise) except -1:
        cdef Spec* spec = &self.spec
        cdef int k, n_tails = len(noise.tails)
        cdef const double* tails = self.arrays.doubles("tails", noise.tails, (n_tails, 4))
        if n_tails > 2 or (len(noise.volatility) and not spec.context):
            raise ValueError("the noise does not match the model")
        if len(noise.volatility):
            spec.volatility = (<const Volatility*>self.arrays.doubles(
                "volatility", noise.volatility, (sizeof(Volatility) // sizeof(double),)))[0]
        spec.design.noise_offset, spec.forgetting = spec.n_channels - N_NOISE, noise.forgetting
        spec.dof, spec.n_tails, spec.has_volatility = noise.dof, n_tails, len(noise.volatility)
        for k in range(n_tails):
            spec.tails[k] = (<const Component*>tails)[k]
        return 0

    cdef int read_split_prior(self, const double* split_prob, Py_ssize_t n_states) except -1:
        """Children's states come after their parent's, and the last state never splits."""
        cdef Spec* spec = &self.spec
        cdef double* logs = <double*>self.arrays.zeros(3 * n_states * sizeof(double))
        cdef Py_ssize_t state, m
        cdef double best
        spec.log_split, spec.log_stay, spec.log_best = logs, logs + n_states, logs + 2 * n_states
        for state in range(n_states - 1, -1, -1):
            if not 0 <= split_prob[state] <= 1:
                raise ValueError("split_prob is not a probability")
            logs[state], logs[n_states + state] = log(split_prob[state]), log1p(-split_prob[state])
            best = spec.log_split[state]
            for m in range(spec.n_children):
                best += spec.log_best[spec.next_state[state * spec.n_children + m]]
            logs[2 * n_states + state] = max(best, spec.log_stay[state])
        return 0

    cdef int read_gates(self, layout) except -1:
        cdef Spec* spec = &self.spec
        n_maps = len(layout.gate_maps)
        spec.soft = n_maps > 0
        spec.design.n_gate_maps, spec.design.gates = n_maps, self.gates
        if not spec.soft:
            return 0
        spec.gaussian_gates = layout.gaussian_gates
        if n_maps not in (1, spec.max_depth) or (spec.gaussian_gates and spec.n_children != 2):
            raise ValueError("the gates do not match the tree's depth or children")
        spec.n_features = len(layout.gate_maps[0].shift)
        spec.n_weights = (spec.n_children - 1) * spec.n_features
        if spec.n_weights > MAX_ROWS:
            raise ValueError(f"a gate has more than {MAX_ROWS} weights")
        for d in range(n_maps):
            self.read_map(&self.gates[d], layout.gate_maps[d], spec.n_features)
            if self.gates[d].n_raw != self.gates[0].n_raw:
                raise ValueError("the gates differ in their number of columns")
        spec.gate_mean = self.arrays.doubles(
            "gate_mean", layout.gate_mean, (spec.max_depth, spec.n_children - 1, spec.n_features))
        return 0

    cdef int check_table(self, Table table) except -1:
        if (table.n_channels != self.spec.n_channels or table.n_rows < self.spec.context
                or (self.spec.design.weighted and not table.n_noise)):
            raise ValueError("the table lacks the model's channels or context")
        return 0

    def predict_with_map(self, bint alone):
        """Forecast with the MAP tree alone, or with all trees."""
        self.spec.predict_map = alone

    def usable(self, Table table not None):
        """Whether each row of the table can be learned from."""
        self.check_table(table)
        mask = np.zeros(table.n_rows, dtype=np.uint8)
        cdef unsigned char[::1] out = mask
        cdef Py_ssize_t t
        with nogil:
            for t in range(self.spec.context, table.n_rows):
                out[t] = is_usable(&self.spec, table.row(t))
        return mask
