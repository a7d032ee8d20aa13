"""Places a feeder's buses as a single-line diagram.

A spanning tree grows to the right, a column for each hop. A bus's longest branch goes straight on, and the others
are packed above and below it as closely as their outlines allow (after Reingold and Tilford), so no two buses share
a place and no tree lines cross. The links that close loops are left over; to keep them short, each branch is turned
towards the far ends of its loops, and then other orders are tried at random.
"""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

Link = tuple[int, int]
WIDEST_UNFOLDED = 12
SEARCH_BUDGET = 24_000  # buses placed in all, while looking for shorter loops
FEWEST_ATTEMPTS, MOST_ATTEMPTS = 4, 200
TURNING_ATTEMPTS = 3  # the first ones; the others are at random


@dataclass(frozen=True, slots=True)
class Diagram:
    columns: list[int]
    rows: list[int]
    parents: list[int]  # -1 for the first bus of each connected part


def lay_out(size: int, links: Sequence[Link], source: int | None, *, ranked: bool = False) -> Diagram:
    """With `ranked`, earlier links are more trusted and make the tree; otherwise it is the fewest hops."""
    tree = _Tree(size, _first_forest(size, links) if ranked else links, source)
    loops = [(a, b) for a, b in links if tree.parents[a] != b and tree.parents[b] != a]

    def loop_length(rows: list[int]) -> int:
        return sum(abs(rows[a] - rows[b]) for a, b in loops)

    pulls = [0.0] * size
    rows = tree.pack(pulls)
    if loops and not ranked:
        chance = random.Random(0)
        for attempt in range(min(max(SEARCH_BUDGET // size, FEWEST_ATTEMPTS), MOST_ATTEMPTS)):
            if attempt < TURNING_ATTEMPTS:
                trial = tree.pulls(loops, rows)
            else:
                trial = tree.shaken(pulls, chance.choice(loops), chance)
            trial_rows = tree.pack(trial)
            if attempt == 0 or loop_length(trial_rows) <= loop_length(rows):
                pulls, rows = trial, trial_rows
    return Diagram(tree.depths, rows, tree.parents)


def neighbours_of(size: int, links: Sequence[Link]) -> list[list[int]]:
    neighbours: list[list[int]] = [[] for _ in range(size)]
    for a, b in links:
        neighbours[a].append(b)
        neighbours[b].append(a)
    return neighbours


def _first_forest(size: int, links: Sequence[Link]) -> list[Link]:
    leaders = list(range(size))

    def leader(node: int) -> int:
        while leaders[node] != node:
            leaders[node] = leaders[leaders[node]]
            node = leaders[node]
        return node

    kept = []
    for a, b in links:
        if leader(a) != leader(b):
            leaders[leader(a)] = leader(b)
            kept.append((a, b))
    return kept


def _search(neighbours: list[list[int]], root: int) -> dict[int, int]:
    """Each reachable node's parent, nearest nodes first."""
    parents, queue = {root: -1}, [root]
    for node in queue:
        for other in neighbours[node]:
            if other not in parents:
                parents[other] = node
                queue.append(other)
    return parents


def _start(neighbours: list[list[int]], node: int) -> int:
    """Where a part without a source begins: at an end of its longest path or, if that is too wide, in the middle."""
    parents = _search(neighbours, next(reversed(_search(neighbours, node))))
    path = [next(reversed(parents))]
    while parents[path[-1]] >= 0:
        path.append(parents[path[-1]])
    return path[len(path) // 2 if len(path) > WIDEST_UNFOLDED else -1]


class _Tree:
    def __init__(self, size: int, links: Sequence[Link], source: int | None) -> None:
        neighbours = neighbours_of(size, links)
        found = {} if source is None else _search(neighbours, source)
        for node in range(size):
            if node not in found:
                found |= _search(neighbours, _start(neighbours, node))
        self.order = list(found)
        self.parents = [found[node] for node in range(size)]
        self.children: list[list[int]] = [[] for _ in range(size)]
        self.depths, self.heights = [0] * size, [0] * size
        for node, parent in found.items():
            if parent >= 0:
                self.children[parent].append(node)
                self.depths[node] = self.depths[parent] + 1
        for node in reversed(self.order):
            self.heights[node] = max((self.heights[child] + 1 for child in self.children[node]), default=0)
        # Meters that are linked to nothing fill rows of their own, rather than one tall column.
        lone = [node for node in self.order if self.parents[node] < 0 and not self.children[node]]
        width = max(max(self.depths, default=0) + 1, round(len(lone) ** 0.5 * 1.5))
        self.lone_rows = {node: place // width for place, node in enumerate(lone)}
        for place, node in enumerate(lone):
            self.depths[node] = place % width

    def _climb(self, loop: Link) -> Iterator[tuple[int, int]]:
        """Each bus on the loop, below the one where its two halves meet, with the loop's far end."""
        ends = list(loop)
        while ends[0] != ends[1]:
            side = int(self.depths[ends[1]] > self.depths[ends[0]])
            yield ends[side], loop[1 - side]
            ends[side] = self.parents[ends[side]]

    def pulls(self, loops: Sequence[Link], rows: list[int]) -> list[float]:
        """For each branch, where its loops end, in rows from the bus that it hangs on."""
        totals, counts = [0.0] * len(rows), [0] * len(rows)
        for loop in loops:
            for node, far_end in self._climb(loop):
                totals[node] += rows[far_end] - rows[self.parents[node]]
                counts[node] += 1
        return [total / (count or 1) for total, count in zip(totals, counts, strict=True)]

    def shaken(self, pulls: list[float], loop: Link, chance: random.Random) -> list[float]:
        """The pulls, with about half of those along one loop drawn anew."""
        pulls, reach = list(pulls), max(map(abs, pulls)) + 1
        for node, _ in self._climb(loop):
            if chance.random() < 0.5:
                pulls[node] = chance.uniform(-reach, reach)
        return pulls

    def pack(self, pulls: list[float]) -> list[int]:
        offsets = [0] * len(pulls)  # rows below the parent
        outlines: dict[int, tuple[list[int], list[int]]] = {}  # top and bottom row of each column, farthest first
        for node in reversed(self.order):
            top, bottom = outlines[node] = self._gather(node, pulls, outlines, offsets)
            top.append(0)
            bottom.append(0)
        rows, free_row = [0] * len(pulls), 0
        for node in self.order:
            if self.parents[node] >= 0:
                rows[node] = rows[self.parents[node]] + offsets[node]
            elif self.children[node]:
                top, bottom = outlines[node]
                rows[node] = free_row - min(top)
                free_row = rows[node] + max(bottom) + 2
        for node, row in self.lone_rows.items():
            rows[node] = free_row + row
        return rows

    def _gather(
        self, node: int, pulls: list[float], outlines: dict[int, tuple[list[int], list[int]]], offsets: list[int]
    ) -> tuple[list[int], list[int]]:
        """Set the offsets of a node's children, and return the outline of all their branches."""
        if not self.children[node]:
            return [], []
        trunk = max(self.children[node], key=self.heights.__getitem__)
        top, bottom = outlines.pop(trunk)
        others = (child for child in self.children[node] if child != trunk)
        for child in sorted(others, key=lambda c: (not pulls[c], abs(pulls[c] - pulls[trunk]), -self.heights[c])):
            its_top, its_bottom = outlines.pop(child)
            shared = range(-len(its_top), 0)
            up = min(top[i] - its_bottom[i] for i in shared) - 1
            down = max(bottom[i] - its_top[i] for i in shared) + 1
            lean = pulls[child] - pulls[trunk] if pulls[child] else -(up + down)
            offsets[child] = shift = down if lean > 0 else up
            for i in shared:
                top[i], bottom[i] = min(top[i], its_top[i] + shift), max(bottom[i], its_bottom[i] + shift)
        return top, bottom
