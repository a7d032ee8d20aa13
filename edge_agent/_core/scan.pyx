"""The likelihood ratio that a line has opened among some meters, within the last 1, 2, 4, 8 or 16 frames.

x is a frame's distance from the baseline, and P its precision matrix. All that the frame says about a shift of the
shape s is in the score y = s'Px / sqrt(s'Ps), a standard normal in health. A scan keeps running sums of the scores of
its shapes, its single meters and its links. A link is a line's shape: a weighted sum of two shapes. Only a span in
which some sum is out of bounds is weighed, which a healthy frame seldom has.

    change    The mean score since the onset, but no more than it has moved from the frames before. So neither an
              old offset nor the end of a load counts.
    weight    The inverse variance of that mean in health, which loads keep from falling as 1 / n.
    rivals    A load, or one meter's own doing. With c the correlation of the two scores, a link is credited with
              what it explains beyond the rival, y² - y_rival², or beside it, (y - c y_rival)² / (1 - c²).
    excess    A rival's change beyond its limit, the most that its history allows. It is an outage in its own right.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, fabsf
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from edge_agent._core.kernels cimport EA_ROW_FLOATS, kernel
from edge_agent._core.posterior cimport ea_log_add

from edge_agent._core.kernels import padded, padded_zeros

FRAMES = tuple([1 << span for span in range(SPANS)])
MEMORY_FRAMES = FRAMES[SPANS - 1] + BEFORE  # the sums depend on no older frame
LINK = np.dtype([("one", "i4"), ("other", "i4"), ("one_weight", "f4"), ("other_weight", "f4")])

cdef float NEGLIGIBLE = 16  # a squared standard score below this adds nothing to the posterior
_SIGMAS = np.sqrt(NEGLIGIBLE) * np.array([[-1], [1]], np.float32)
cdef int[SPANS] DEPTHS = [2, 3, 5, 9, 1 + BEFORE]  # of each span's ring of sums
cdef int[SPANS] FIRST_ROWS = [0, 2, 5, 10, 19]


cdef inline double change_of(double now, double before) noexcept nogil:
    """The smaller of now and now - before, or 0 if they differ in sign."""
    return max(min(now, now - before), 0.0) + min(max(now, now - before), 0.0)


cdef inline float linked(const Link *link, const float *shapes) noexcept nogil:
    return link.one_weight * shapes[link.one] + link.other_weight * shapes[link.other]


@cython.final
cdef class Scan:
    """Arrays over scores hold the shapes, then the members. Those over hypotheses hold the links, then the scores.

    `filters` are the rows s'P / sqrt(s'Ps), `gram` the shapes' correlations, and `spreads` each member's
    1 / sqrt(P[i, i]). `limits` is spans by (down, up) by scores. Scans of one phase and origin share a
    `channel`. A frame must have `reach` meters, and taking some needs room for `scratch` floats.
    """

    def __init__(self, *, members, channel, filters, gram, links, spreads, is_rival, link_weights, score_weights,
                 limits, log_share, rival_cost, shape_error):
        self.members, self.channel, self.filters, self.gram, self.links = members, channel, filters, gram, links
        self.spreads, self.is_rival, self.limits = spreads, is_rival.view(np.uint8), limits
        self.link_weights, self.score_weights = link_weights, score_weights
        self.log_share, self.rival_cost, self.shape_error = log_share, rival_cost, shape_error
        self.shapes, self.width = len(filters), len(filters) + len(members)
        sizes = (gram.shape, spreads.shape, is_rival.shape, link_weights.shape, score_weights.shape, limits.shape)
        wanted = ((self.shapes,) * 2, members.shape, (self.width,), (SPANS, len(links)), (SPANS, self.width),
                  (SPANS, 2, self.width))
        if sizes != wanted or filters.shape[1] < len(members) or not 0 <= channel < CHANNELS or not len(members):
            raise ValueError("the arrays' sizes do not agree")
        if filters.shape[1] % EA_ROW_FLOATS or members.min() < 0:
            raise ValueError("the filters are not padded, or a member does not exist")
        ends = np.concatenate([links["one"], links["other"]])
        if not len(links) or ends.min() < 0 or ends.max() >= self.shapes:
            raise ValueError("a link's shapes do not exist")
        self.first_score, count = len(links), len(links) + self.width
        # A rival adds nothing until its excess is no longer negligible.
        margins = np.dstack([link_weights[:, None], score_weights[:, None]]) ** -0.5 * _SIGMAS
        margins[:, :, len(links):] += limits
        bounds = padded((margins * np.array(FRAMES, np.float32)[:, None, None]).reshape(2 * SPANS, count))
        self.bounds = bounds.reshape(SPANS, 2, -1)
        self.sums = padded_zeros(FIRST_ROWS[SPANS - 1] + DEPTHS[SPANS - 1], count)
        self.reach, self.scratch = members.max() + 1, BATCH * (filters.shape[1] + self.shapes)
        self.is_in_place, self.log_ratio = np.array_equal(members, np.arange(len(members))), -INFINITY

    def clear(self):
        memset(&self.sums[0, 0], 0, self.sums.shape[0] * self.sums.shape[1] * sizeof(float))

    def link_energy(self, const float[::1] x):
        """The most that one link explains of this frame of the whole feeder."""
        if x.shape[0] < self.reach:
            raise ValueError("the frame lacks some members")
        cdef Py_ssize_t i, width = self.filters.shape[1]
        cdef float *scratch = <float *>malloc((width + self.shapes) * sizeof(float))
        cdef float most = 0
        if not scratch:
            raise MemoryError
        cdef const float *shapes = self.score_shapes(1, &x[0], 0, scratch)
        for i in range(self.first_score):
            most = max(most, fabsf(linked(&self.links[i], shapes)))
        free(scratch)
        return most * most

    cdef float *row(self, int span, Py_ssize_t frame) noexcept nogil:
        """The hypotheses' sums over the span that ends with this frame. It may be a ring's depth before frame 0."""
        return &self.sums[FIRST_ROWS[span] + (frame + DEPTHS[span]) % DEPTHS[span], 0]

    cdef void take(self, Py_ssize_t first, Py_ssize_t count, const float *x, const float *own, Py_ssize_t stride,
                   float *scratch) noexcept nogil:
        """Up to BATCH frames. `own` holds each meter's score. The rows of both arrays are over the whole feeder."""
        cdef const float *shapes = self.score_shapes(count, x, stride, scratch)
        cdef Py_ssize_t frame
        for frame in range(count):
            self.add(first + frame, shapes + frame * self.shapes, own + frame * stride)

    cdef float *score_shapes(self, Py_ssize_t count, const float *x, Py_ssize_t stride, float *scratch) noexcept nogil:
        """Returns where in `scratch` their rows are."""
        cdef const Py_ssize_t *members = &self.members[0]
        cdef Py_ssize_t frame, i, size = self.members.shape[0], width = self.filters.shape[1]
        if self.is_in_place and stride == width:
            kernel.products_f32(self.shapes, width, &self.filters[0, 0], count, x, scratch)
            return scratch
        for frame in range(count):
            for i in range(size):
                scratch[frame * width + i] = x[frame * stride + members[i]]
            for i in range(size, width):
                scratch[frame * width + i] = 0
        kernel.products_f32(self.shapes, width, &self.filters[0, 0], count, scratch, scratch + count * width)
        return scratch + count * width

    cdef void add(self, Py_ssize_t frame, const float *shapes, const float *own) noexcept nogil:
        cdef float *sums = self.row(0, frame)
        cdef float *scores = sums + self.first_score
        cdef const Py_ssize_t *members = &self.members[0]
        cdef const Link *links = &self.links[0]
        cdef (float *)[SPANS] rows
        cdef (const float *)[SPANS] earlier
        cdef Py_ssize_t i
        cdef int span
        for i in range(self.first_score):
            sums[i] = linked(&links[i], shapes)
        memcpy(scores, shapes, self.shapes * sizeof(float))
        if self.is_in_place:
            memcpy(scores + self.shapes, own, self.members.shape[0] * sizeof(float))
        else:
            for i in range(self.members.shape[0]):
                scores[self.shapes + i] = own[members[i]]
        for span in range(SPANS):  # each is the sum of the two halves before it
            rows[span], earlier[span] = self.row(span, frame), self.row(span, frame - (1 << span))
        self.loud = kernel.add_spans_f32(self.sums.shape[1], rows, earlier, &self.bounds[0, 0, 0])

    cdef void weigh(self, Py_ssize_t frame, double *log_ratios) noexcept nogil:
        """Adds this scan's share to each span's likelihood ratio, for the frame that it has just taken."""
        cdef int span
        self.log_ratio = -INFINITY
        for span in range(SPANS):
            if self.loud & 1 << span:
                log_ratios[span] = ea_log_add(log_ratios[span], self.weigh_span(span, frame) + self.log_share)

    cdef double weigh_span(self, int span, Py_ssize_t frame) noexcept nogil:
        cdef const float *now = self.row(span, frame)
        cdef const float *late = self.row(SPANS - 1, frame - (1 << span))
        cdef const float *early = self.row(SPANS - 1, frame - (1 << span) - BEFORE // 2)
        cdef const float *weights = &self.link_weights[span, 0]
        cdef const float *down = &self.bounds[span, 0, 0]
        cdef const float *up = &self.bounds[span, 1, 0]
        cdef const Link *link
        cdef Rival[RIVALS] rivals
        cdef Rival *rival
        cdef double total = -INFINITY, mean, before, energy, credit, c, beside, beyond
        cdef Py_ssize_t h, links = self.first_score
        cdef int r, found = -1

        for h in range(links + self.width):
            if down[h] <= now[h] <= up[h]:
                continue
            mean, before = now[h] / (1 << span), (late[h] + early[h]) / BEFORE
            if h >= links:
                credit = self.excess(span, h - links, change_of(mean, before))
                if 2 * credit > NEGLIGIBLE:
                    total = ea_log_add(total, credit)
                    self.note(h, span, credit)
                continue
            link = &self.links[h]
            credit = energy = change_of(mean, before) ** 2
            if found < 0:
                found = self.strongest(span, now + links, late + links, early + links, rivals)
            for r in range(found):
                rival = &rivals[r]
                c = link.one_weight * self.coupling(link.one, rival.index)
                c += link.other_weight * self.coupling(link.other, rival.index)
                beside = change_of(mean - c * rival.now, before - c * rival.before) ** 2
                beside /= max(1 - c * c, 0.01) + self.shape_error * fabs(c) * rival.now * rival.now * weights[h]
                beyond = energy - rival.energy + 2 * rival.cost / weights[h]
                credit = min(credit, max(beside, beyond))
            total = ea_log_add(total, 0.5 * credit * weights[h])
            self.note(h, span, 0.5 * credit * weights[h])
        return total

    cdef void note(self, Py_ssize_t hypothesis, int span, double log_ratio) noexcept nogil:
        if log_ratio + self.log_share > self.log_ratio:
            self.log_ratio, self.best, self.best_span = log_ratio + self.log_share, hypothesis, span

    cdef double excess(self, int span, Py_ssize_t index, double change) noexcept nogil:
        cdef double over = max(max(change - self.limits[span, 1, index], self.limits[span, 0, index] - change), 0.0)
        return 0.5 * over * over * self.score_weights[span, index]

    cdef int strongest(self, int span, const float *now, const float *late, const float *early,
                       Rival *rivals) noexcept nogil:
        """The rivals that have changed the most, in falling order. Returns their number."""
        cdef Rival rival
        cdef int found = 0, place
        cdef double share = 1.0 / (1 << span), least = 0, change
        cdef Py_ssize_t index
        for index in range(self.width):
            rival.index = index
            rival.now = share * now[index]
            if rival.now * rival.now <= least or not self.is_rival[index]:
                continue
            rival.before = (late[index] + early[index]) / BEFORE
            change = change_of(rival.now, rival.before)
            rival.energy = change * change
            if rival.energy <= least:
                continue
            rival.cost = self.rival_cost + self.excess(span, index, change)
            found += found < RIVALS
            place = found - 1
            while place and rivals[place - 1].energy < rival.energy:
                rivals[place] = rivals[place - 1]
                place -= 1
            rivals[place] = rival
            if found == RIVALS:
                least = rivals[RIVALS - 1].energy
        return found

    cdef double coupling(self, Py_ssize_t shape, Py_ssize_t index) noexcept nogil:
        if index < self.shapes:
            return self.gram[index, shape]
        return self.filters[shape, index - self.shapes] * self.spreads[index - self.shapes]
