# The hard evidence of many candidate thresholds, shared by a range of depths that all read
# lags of one channel.  Builds on table, spec, nodes and hard.
#
# Moving a threshold past one value reroutes only the rows that have that value in their context,
# and only below the depth that reads it.  So one tree is kept, and those rows are moved.

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy

import numpy as np


@cython.final
cdef class Scan:
    """`order` lists the times of that channel's values in rising order, gaps left out."""

    cdef CompiledLayout compiled
    cdef Table table
    cdef Spec spec  # the model's, with thresholds of its own
    cdef Nodes nodes
    cdef int channel, top, bottom, built_count
    cdef const unsigned char[::1] usable
    cdef const int64_t[::1] order
    cdef double[:, ::1] thresholds
    cdef int64_t[::1] moving
    cdef unsigned char[::1] first_depth  # per row, the first depth at which it moves, or 0

    def __cinit__(self, CompiledLayout compiled not None, Table table not None, usable, order,
                  int channel,
                  int top, int bottom):
        compiled.check_table(table)
        self.compiled, self.table, self.spec = compiled, table, compiled.spec
        self.usable, self.order = usable, order
        self.channel, self.top, self.bottom = channel, top, bottom
        if (len(usable) != table.n_rows or not 0 <= channel < table.n_channels
                or not 0 <= top < bottom <= self.spec.max_depth
                or not 0 <= np.min(order) <= np.max(order) < table.n_rows):
            raise ValueError("usable, order, the channel or the depths do not match the model")
        self.thresholds = copy_out(
            self.spec.thresholds, self.spec.max_depth * (self.spec.n_children - 1)
        ).reshape(self.spec.max_depth, -1)
        self.spec.thresholds = &self.thresholds[0, 0]
        self.moving = np.empty(table.n_rows, dtype=np.int64)
        self.first_depth = np.zeros(table.n_rows, dtype=np.uint8)

    def __dealloc__(self):
        release(&self.nodes)

    cdef Py_ssize_t rank(self, double threshold) noexcept nogil:
        """How many values are at most `threshold`."""
        cdef Py_ssize_t low = 0, high = self.order.shape[0], middle
        while low < high:
            middle = (low + high) // 2
            if self.table.row(self.order[middle])[self.channel] <= threshold:
                low = middle + 1
            else:
                high = middle
        return low

    cdef bint splits_row_at(self, int64_t time, int depth) noexcept nogil:
        """Whether the row's path has a node with children at this depth."""
        cdef int d, s = 0
        for d in range(depth):
            if self.nodes.node[s].first_child < 0:
                return False
            s = self.nodes.node[s].first_child + route(&self.spec, self.table.row(time), d)
        return self.nodes.node[s].first_child >= 0

    cdef Py_ssize_t find_moving(self, const double* candidate) noexcept nogil:
        """List the rows that the candidate reroutes; -1 when building afresh is cheaper."""
        cdef Py_ssize_t[MAX_CHILDREN] low, high
        cdef Py_ssize_t i, crossed = 0, count = 0, n_rows = self.usable.shape[0]
        cdef int64_t time, lag
        cdef int m, d
        if not self.built_count or self.nodes.count > 4 * self.built_count + 256:
            return -1
        for m in range(self.spec.n_children - 1):
            low[m] = self.rank(min(candidate[m], self.thresholds[self.top, m]))
            high[m] = self.rank(max(candidate[m], self.thresholds[self.top, m]))
            crossed += high[m] - low[m]
        if 6 * crossed * (self.bottom - self.top) > n_rows:
            return -1
        for d in range(self.top, self.bottom):
            lag = (self.channel - self.spec.route_offsets[d]) // self.spec.n_channels
            for m in range(self.spec.n_children - 1):
                for i in range(low[m], high[m]):
                    time = self.order[i] + lag
                    if (self.spec.context <= time < n_rows and self.usable[time]
                            and not self.first_depth[time] and self.splits_row_at(time, d)):
                        self.first_depth[time] = d + 1
                        self.moving[count] = time
                        count += 1
        return count

    cdef int move_all(self, Py_ssize_t count, int sign) noexcept nogil:
        cdef Py_ssize_t i
        cdef int time, last
        for i in range(count):
            time = self.moving[i]
            last = move_row(&self.spec, &self.nodes, self.table.data, time, sign,
                            self.first_depth[time])
            if last == FULL:
                return FULL
            if sign > 0:
                list_row(&self.nodes, last, time)
            else:
                unlist_row(&self.nodes, last, time)
        return 0

    cdef int go_to(self, const double* candidate) noexcept nogil:
        cdef Py_ssize_t i, count = self.find_moving(candidate)
        cdef int d, status
        self.move_all(count, -1)
        for d in range(self.top, self.bottom):
            memcpy(&self.thresholds[d, 0], candidate, (self.spec.n_children - 1) * sizeof(double))
        if count >= 0:
            status = self.move_all(count, 1)
            for i in range(count):
                self.first_depth[self.moving[i]] = 0
            if status != FULL:
                refresh_stale(&self.spec, &self.nodes, self.table.data, 0)
        else:
            status = build_hard(&self.spec, &self.nodes, self.table.data, self.usable)
            self.built_count = self.nodes.count
        if status == FULL:
            self.built_count = 0
        return status

    def log_evidence(self, const double[:, ::1] candidates):
        """One value per row of thresholds; fastest when neighbouring rows are close."""
        if candidates.shape[1] != self.spec.n_children - 1:
            raise ValueError("a candidate needs one threshold fewer than there are children")
        result = np.empty(candidates.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t i
        cdef int status = 0
        with nogil:
            for i in range(candidates.shape[0]):
                status = self.go_to(&candidates[i, 0])
                if status == FULL:
                    break
                out[i] = self.nodes.node[0].log_weighted
        if status == FULL:
            raise tree_is_full()
        return result
