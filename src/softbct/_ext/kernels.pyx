"""The arithmetic of softbct. Each include names those that it builds on, and follows them here."""

# What a model is, and its posterior.
include "core/isa.pxi"
include "core/arrays.pxi"
include "legacy/filters.pxi"
include "core/table.pxi"
include "core/factors.pxi"
include "core/volatility.pxi"
include "core/spec.pxi"
include "core/leaves.pxi"
include "core/nodes.pxi"
include "core/gates.pxi"
include "core/hard.pxi"
include "core/pruning.pxi"
include "core/posterior.pxi"

# What a posterior says of the future.
include "forecast/predictive.pxi"
include "forecast/shocks.pxi"
include "forecast/simulate.pxi"
include "forecast/scores.pxi"
include "forecast/quantiles.pxi"
include "forecast/knots.pxi"

# How a posterior learns.
include "fit/least_squares.pxi"
include "fit/search.pxi"
include "fit/by_depth.pxi"
include "fit/newton.pxi"
include "fit/sweep.pxi"
include "fit/leaps.pxi"
include "fit/sequential.pxi"
include "fit/committee.pxi"
