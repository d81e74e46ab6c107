"""Finds the pairs of terms that several rows of a constant matrix product have in common."""

import heapq
from collections import Counter
from collections.abc import Sequence

from vqframe.hw.datapath.netlist import ADDER_DELAY, Node
from vqframe.hw.datapath.sums import Adders, Sum, Term, adder_bits

GROUP_INPUTS = 48  # the search is quadratic, so wider matrices are searched in column groups

# Two nodes by index, how far the second is shifted from the first, and whether their signs agree.
Pattern = tuple[int, int, int, int]


def share_terms(adders: Adders, rows: Sequence[Sum]) -> list[Sum]:
    """The same sums, written over shared adders."""
    inputs = list(dict.fromkeys(node for row in rows for node in row.weights))
    shared = [Sum({}, row.offset) for row in rows]
    groups = -(-len(inputs) // GROUP_INPUTS)
    for group in range(groups):
        members = inputs[group * len(inputs) // groups : (group + 1) * len(inputs) // groups]
        parts = [Sum({x: row.weights[x] for x in members if x in row.weights}) for row in rows]
        shared = [done + part for done, part in zip(shared, _Search(adders, parts).run(), strict=True)]
    return shared


class _Search:
    """Greedily replaces the most valuable repeated pair with one adder, until no pair repeats."""

    def __init__(self, adders: Adders, rows: Sequence[Sum]) -> None:
        self._adders = adders
        self._nodes: dict[int, Node] = {}
        self._rows: list[dict[Term, None]] = [{} for _ in rows]
        self._counts: Counter[Pattern] = Counter()
        self._grown: set[Pattern] = set()
        for row, total in zip(self._rows, rows, strict=True):
            for term in total.terms:
                self._insert(row, term)

    def run(self) -> list[Sum]:
        queue: list[tuple[float, Pattern, int]] = []
        while True:
            for pattern in self._grown:
                if self._counts[pattern] > 1:
                    heapq.heappush(queue, (-self._value(pattern), pattern, self._counts[pattern]))
            self._grown = set()
            if not queue:
                return [Sum.weighted((term.as_sum, 1) for term in row) for row in self._rows]
            _, pattern, count = heapq.heappop(queue)
            if count == self._counts[pattern]:
                self._substitute(pattern)
            else:
                self._grown.add(pattern)

    def _terms(self, pattern: Pattern) -> tuple[Term, Term]:
        first, second, shift, sign = pattern
        return Term(self._nodes[first], 0, 1), Term(self._nodes[second], shift, sign)

    def _value(self, pattern: Pattern) -> float:
        first, second = self._terms(pattern)
        overlap = min(first.top, second.top) - max(first.shift, second.shift)
        waiting = abs(first.node.arrival - second.node.arrival) / ADDER_DELAY
        return (self._counts[pattern] - 1) * (overlap + adder_bits(first, second)) - 2 * waiting

    def _substitute(self, pattern: Pattern) -> None:
        first, second = self._terms(pattern)
        shared = self._adders.pair(first, second)
        for row in self._rows:
            for found in [term for term in row if term.node is first.node]:
                partner = Term(second.node, found.shift + second.shift, found.sign * second.sign)
                merged = Term(shared.node, found.shift + shared.shift, found.sign * shared.sign)
                if found in row and partner in row and merged not in row:
                    self._remove(row, found)
                    self._remove(row, partner)
                    self._insert(row, merged)

    def _insert(self, row: dict[Term, None], term: Term) -> None:
        self._nodes[term.node.index] = term.node
        patterns = [_pattern(term, other) for other in row]
        self._counts.update(patterns)
        self._grown.update(patterns)
        row[term] = None

    def _remove(self, row: dict[Term, None], term: Term) -> None:
        del row[term]
        self._counts.subtract(_pattern(term, other) for other in row)


def _pattern(first: Term, second: Term) -> Pattern:
    if (first.node.index, first.shift) > (second.node.index, second.shift):
        first, second = second, first
    return first.node.index, second.node.index, second.shift - first.shift, first.sign * second.sign
