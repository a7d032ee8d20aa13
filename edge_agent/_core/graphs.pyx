"""Nearest neighbours, a spanning tree, and the effective resistances of a sparse graph's own links.

Those need the inverse Z of the Laplacian only where its factor L D L' has entries. Eliminating the node with the
fewest neighbours first keeps these few. Z then follows from the last node, which is the ground, back to the first
(Takahashi, Fagan and Chin, 1973), with i and j among the neighbours that k had when it was eliminated:

    Z[k, j] = -sum of L[i, k] Z[i, j]
    Z[k, k] = 1 / D[k] - sum of L[j, k] Z[k, j]
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t


def least_of_rows(const double[:, ::1] values, Py_ssize_t count):
    """The first columns of a stable argsort of each row. None may be NaN."""
    if count < 1:
        raise ValueError("count must be at least 1")
    count = min(count, values.shape[1])
    result = np.empty((values.shape[0], count), np.intp)
    cdef Py_ssize_t[:, ::1] least = result
    cdef Py_ssize_t row, i, place
    with nogil:
        for row in range(values.shape[0]):
            for i in range(values.shape[1]):
                if i >= count and not values[row, i] < values[row, least[row, count - 1]]:
                    continue
                place = min(i, count - 1)
                while place and values[row, i] < values[row, least[row, place - 1]]:
                    least[row, place] = least[row, place - 1]
                    place -= 1
                least[row, place] = i
    return result


def keep_strongest(const float[:, ::1] block, Py_ssize_t first, float[:, ::1] strengths, Py_ssize_t[:, ::1] partners):
    """Each node's strongest links, in falling order, take in a symmetric matrix's rows from `first` on.

    `block` has their columns from `first` on, and only what is right of the diagonal is read.
    """
    cdef Py_ssize_t nodes = strengths.shape[0], kept = strengths.shape[1], row, column
    if first < 0 or not block.shape[0] <= block.shape[1] == nodes - first:
        raise ValueError("the arrays' sizes do not agree")
    if partners.shape[0] != nodes or not 0 < partners.shape[1] == kept:
        raise ValueError("the arrays' sizes do not agree")
    cdef float value, weakest = np.min(strengths)
    with nogil:
        for row in range(block.shape[0]):
            for column in range(row + 1, block.shape[1]):
                value = block[row, column]
                if value > weakest:
                    insert(value, first + column, &strengths[first + row, 0], &partners[first + row, 0], kept)
                    insert(value, first + row, &strengths[first + column, 0], &partners[first + column, 0], kept)


cdef inline void insert(float value, Py_ssize_t partner, float *strengths, Py_ssize_t *partners,
                        Py_ssize_t kept) noexcept nogil:
    cdef Py_ssize_t place = kept - 1
    if value > strengths[place]:
        while place and value > strengths[place - 1]:
            strengths[place], partners[place] = strengths[place - 1], partners[place - 1]
            place -= 1
        strengths[place], partners[place] = value, partner


def spanning_tree(const double[:, ::1] distances):
    """The links of the shortest one, by Prim's method, as a symmetric matrix."""
    cdef Py_ssize_t nodes = distances.shape[0], newest = 0, nearest, i
    if distances.shape[1] != nodes or not np.isfinite(distances).all():
        raise ValueError("distances are a square matrix of finite numbers")
    result = np.zeros((nodes, nodes), bool)
    cdef uint8_t[:, ::1] tree = result.view(np.uint8)
    cdef uint8_t[::1] inside = np.zeros(nodes, np.uint8)
    cdef double[::1] reach = np.full(nodes, INFINITY)
    cdef Py_ssize_t[::1] through = np.zeros(nodes, np.intp)
    for _ in range(nodes - 1):
        inside[newest], reach[newest], nearest = True, INFINITY, newest
        for i in range(nodes):
            if not inside[i]:
                if distances[newest, i] < reach[i]:
                    reach[i], through[i] = distances[newest, i], newest
                if reach[i] < reach[nearest]:
                    nearest = i
        newest = nearest
        tree[newest, through[newest]] = tree[through[newest], newest] = True
    return result


cdef class Circuit:
    """A connected graph with links from `one` to `other`, whose conductances are yet to be given."""

    cdef const Py_ssize_t[::1] one, other
    cdef Py_ssize_t[::1] order, starts, neighbours  # the nodes as they are eliminated, and what each is joined to then

    def __init__(self, Py_ssize_t nodes, one, other):
        joined = np.zeros((nodes, nodes), np.uint8)
        joined[one, other] = joined[other, one] = True
        if joined.diagonal().any() or min(one.min(), other.min()) < 0:
            raise ValueError("a link joins two different nodes")
        self.one, self.other = np.ascontiguousarray(one, np.intp), np.ascontiguousarray(other, np.intp)
        self.order, self.starts = np.empty(nodes, np.intp), np.zeros(nodes + 1, np.intp)
        self.neighbours = np.empty(nodes * (nodes - 1) // 2, np.intp)
        self.plan(joined, joined.sum(axis=1, dtype=np.intp))

    cdef plan(self, uint8_t[:, ::1] joined, Py_ssize_t[::1] degrees):
        cdef Py_ssize_t nodes = degrees.shape[0], turn, k, a, b, i, j, stop
        for turn in range(nodes):
            k, stop = 0, self.starts[turn]
            for i in range(nodes):
                if degrees[i] < degrees[k]:
                    k = i
            if not degrees[k] and turn < nodes - 1:
                raise ValueError("the graph is not connected")
            for i in range(nodes):
                if joined[k, i]:
                    self.neighbours[stop], joined[i, k] = i, False
                    degrees[i] -= 1
                    stop += 1
            self.order[turn], self.starts[turn + 1], degrees[k] = k, stop, nodes
            for a in range(self.starts[turn], stop):
                for b in range(self.starts[turn], stop):
                    i, j = self.neighbours[a], self.neighbours[b]
                    if i != j and not joined[i, j]:
                        joined[i, j] = True
                        degrees[i] += 1

    def resistances(self, const double[::1] conductances):
        """Between the ends of each link."""
        cdef Py_ssize_t nodes = self.order.shape[0], link, i, j
        if conductances.shape[0] != self.one.shape[0]:
            raise ValueError("one conductance is needed for each link")
        result = np.empty(conductances.shape[0])
        cdef double[::1] across = result, totals = np.empty(nodes), shares = np.empty(self.starts[nodes])
        cdef double[:, ::1] matrix = np.zeros((nodes, nodes))
        for link in range(across.shape[0]):
            matrix[self.one[link], self.other[link]] += conductances[link]
            matrix[self.other[link], self.one[link]] += conductances[link]
        self.eliminate(matrix, &totals[0], &shares[0])
        self.invert(matrix, &totals[0], &shares[0])
        for link in range(across.shape[0]):
            i, j = self.one[link], self.other[link]
            across[link] = matrix[i, i] + matrix[j, j] - 2 * matrix[i, j]
        return result

    cdef eliminate(self, double[:, ::1] conductances, double *totals, double *shares):
        """Each star becomes a mesh. `totals` are D and `shares` are -L, so nothing is ever subtracted."""
        cdef const Py_ssize_t *neighbours = &self.neighbours[0]
        cdef Py_ssize_t turn, a, b, first, stop
        cdef double *star
        cdef double *row
        cdef double total, own
        for turn in range(self.order.shape[0] - 1):
            star, first, stop, total = &conductances[self.order[turn], 0], self.starts[turn], self.starts[turn + 1], 0
            for a in range(first, stop):
                total += star[neighbours[a]]
            if not 0 < total < INFINITY:
                raise np.linalg.LinAlgError("the conductances do not connect the graph")
            totals[turn] = total
            for a in range(first, stop):
                shares[a] = star[neighbours[a]] / total
            for a in range(first, stop):
                row, own = &conductances[neighbours[a], 0], star[neighbours[a]]
                for b in range(first, stop):
                    row[neighbours[b]] += own * shares[b]

    cdef void invert(self, double[:, ::1] z, const double *totals, const double *shares) noexcept:
        cdef const Py_ssize_t *neighbours = &self.neighbours[0]
        cdef Py_ssize_t last = self.order.shape[0] - 1, turn, k, a, b
        cdef const double *row
        cdef double entry, own
        z[self.order[last], self.order[last]] = 0
        for turn in range(last - 1, -1, -1):
            k, own = self.order[turn], 1 / totals[turn]
            for a in range(self.starts[turn], self.starts[turn + 1]):
                row, entry = &z[neighbours[a], 0], 0
                for b in range(self.starts[turn], self.starts[turn + 1]):
                    entry += shares[b] * row[neighbours[b]]
                z[k, neighbours[a]] = z[neighbours[a], k] = entry
                own += shares[a] * entry
            z[k, k] = own
