# Which events fall in which rows.  Few rows have any, so only those entries are kept.

from libc.stdlib cimport realloc


cdef struct Entry:
    int64_t event
    double count  # how many of the row's days are the event's


@cython.final
cdef class Days:
    """The days that some rows cover, and the rule that each of those days meets under each key.

    `rules` has a row for each key and a column for each day from `first_day`.  `keys` maps a key's
    name to its row and to the number of its first rule.  A rule of `n_rules` is none.
    """

    cdef const int64_t[::1] firsts, stops
    cdef const int64_t[:, :] rules
    cdef int64_t first_day
    cdef Py_ssize_t n_rules
    cdef dict keys

    def __cinit__(self, const int64_t[::1] firsts, const int64_t[::1] stops,
                  const int64_t[:, :] rules, int64_t first_day, dict keys, Py_ssize_t n_rules):
        check_rows(firsts, firsts.shape[0], first_day, first_day + rules.shape[1])
        check_rows(stops, firsts.shape[0], first_day, first_day + rules.shape[1] + 1)
        if len(keys) != rules.shape[0]:
            raise ValueError("each key needs a row of rules")
        self.firsts, self.stops, self.rules = firsts, stops, rules
        self.first_day, self.keys, self.n_rules = first_day, keys, n_rules

    cdef inline bint is_rule(self, int64_t rule) noexcept nogil:
        return 0 <= rule < self.n_rules


@cython.final
cdef class Occasions:
    """Each row's entries.  An event whose key is none of the days' keys has its days as cells."""

    cdef Py_ssize_t n_rows, n_events, capacity
    cdef int64_t* starts  # row t's entries run from starts[t] to starts[t + 1]
    cdef Entry* entries
    cdef Scratch scratch
    # A label is a rule, or n_rules plus a day.  Each has a chain of links, numbered from 1, to the
    # events that it belongs to.
    cdef int64_t* first_link
    cdef int64_t* next_link
    cdef int64_t* event_of_link

    def __cinit__(self, Days days not None, events):
        cdef Py_ssize_t n_keys = 0, t, key
        self.n_rows, self.n_events = days.firsts.shape[0], len(events)
        self.scratch = Scratch()
        self.starts = self.scratch.integers(self.n_rows + 1)
        cdef int64_t* keys = self.scratch.integers(days.rules.shape[0])
        self.link(days, events, keys)
        for key in range(days.rules.shape[0]):
            if keys[key]:
                keys[n_keys], n_keys = key, n_keys + 1
        cdef int64_t day, rule
        for t in range(self.n_rows):
            self.make_room(self.starts[t] + self.n_events)
            self.starts[t + 1] = self.starts[t]
            for day in range(days.firsts[t] - days.first_day, days.stops[t] - days.first_day):
                self.count(t, days.n_rules + day)
                for key in range(n_keys):
                    rule = days.rules[keys[key], day]
                    if days.is_rule(rule):
                        self.count(t, rule)

    def __dealloc__(self):
        free(self.entries)

    cdef int link(self, Days days, events, int64_t* is_used) except -1:
        cells = [event.cells.tolist() for event in events]
        cdef Py_ssize_t n_links = 1 + sum(map(len, cells)), n_days = days.rules.shape[1], i, row
        cdef int64_t label, offset, low, stop
        self.first_link = self.scratch.integers(days.n_rules + n_days)
        self.next_link = self.scratch.integers(n_links)
        self.event_of_link = self.scratch.integers(n_links)
        for i in range(self.n_events):
            if key := days.keys.get(events[i].key):
                (row, offset), low, stop = key, 0, days.n_rules
                if not 0 <= row < days.rules.shape[0]:
                    raise ValueError("a key has no row of rules")
                is_used[row] = True
            else:
                low, stop = days.n_rules, days.n_rules + n_days
                offset = low - days.first_day
            for label in cells[i]:
                if low - offset <= label < stop - offset:
                    label, n_links = label + offset, n_links - 1
                    self.next_link[n_links], self.event_of_link[n_links] = self.first_link[label], i
                    self.first_link[label] = n_links
        return 0

    cdef int make_room(self, Py_ssize_t size) except -1:
        cdef void* larger
        if size >= self.capacity:
            larger = realloc(self.entries, (2 * size + 1) * sizeof(Entry))
            if not larger:
                raise MemoryError
            self.entries, self.capacity = <Entry*>larger, 2 * size + 1
        return 0

    cdef inline void count(self, Py_ssize_t t, int64_t label) noexcept nogil:
        """Adds a day to each event of this label, in the row that is being filled in."""
        cdef int64_t link = self.first_link[label], event, i
        while link:
            event, link, i = self.event_of_link[link], self.next_link[link], self.starts[t]
            while i < self.starts[t + 1] and self.entries[i].event != event:
                i += 1
            if i == self.starts[t + 1]:
                self.entries[i].event, self.entries[i].count = event, 0
                self.starts[t + 1] += 1
            self.entries[i].count += 1

    def table(self):
        """A row for each row and a column for each event."""
        result = np.zeros((self.n_rows, self.n_events))
        cdef double* out = start_of(result)
        cdef Py_ssize_t t, i
        for t in range(self.n_rows):
            for i in range(self.starts[t], self.starts[t + 1]):
                out[t * self.n_events + self.entries[i].event] = self.entries[i].count
        return result

    def moments(self, const double[:, :] sizes, const double[:, :, :] covariances,
                const double[:] sunday):
        """Each row's effect and its variance.  An event's second size counts times `sunday`."""
        if not (sizes.shape[0] == covariances.shape[0] == self.n_events
                and sizes.shape[1] == covariances.shape[1] == covariances.shape[2] == 2
                and sunday.shape[0] == self.n_rows):
            raise ValueError("each event needs two sizes, and each row its way to a Sunday")
        result = np.zeros((self.n_rows, 2))
        cdef double* out = start_of(result)
        cdef Py_ssize_t t, i, e
        cdef double count, way
        for t in range(self.n_rows):
            for i in range(self.starts[t], self.starts[t + 1]):
                e, count, way = self.entries[i].event, self.entries[i].count, sunday[t]
                out[2 * t] += count * (sizes[e, 0] + sizes[e, 1] * way)
                out[2 * t + 1] += count * count * (covariances[e, 0, 0] + way * (
                    2 * covariances[e, 0, 1] + way * covariances[e, 1, 1]))
            out[2 * t + 1] = max(out[2 * t + 1], 0)
        return result
