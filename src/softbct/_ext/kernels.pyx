"""The arithmetic of softbct. Each included file is one stage, built on those before it."""

cimport cython
from libc.math cimport INFINITY, NAN, M_PI, cos, exp, expm1, fabs, isinf, isnan
from libc.math cimport lgamma, log, log1p, sin, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memmove, memset

import numpy as np

include "isa.pxi"
include "table.pxi"
include "spec.pxi"
include "leaves.pxi"
include "nodes.pxi"
include "hard.pxi"
include "pruning.pxi"
include "posterior.pxi"
include "search.pxi"
include "gates.pxi"
include "sweep.pxi"
include "predictive.pxi"
include "sequential.pxi"
include "simulate.pxi"
include "scores.pxi"
