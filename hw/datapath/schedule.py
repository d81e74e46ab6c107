"""Cuts a netlist into clock cycles: the least latency, and for that latency the fewest register bits.

Every rule has the form "this comes at least so many cycles after that". A linear programme over such
differences has a whole-number optimum, so one call to a solver gives the best schedule.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from vqframe.hw.datapath.netlist import CYCLE, Node


@dataclass(frozen=True, eq=False)
class Schedule:
    """The cycle in which each node is computed, operands first. `output` leaves a register at `latency`."""

    cycles: dict[Node, int]
    output: Node
    latency: int

    @cached_property
    def inputs(self) -> dict[object, Node]:
        return {node.detail.name: node for node in self.cycles if node.kind == "input"}

    @cached_property
    def reads(self) -> dict[Node, list[int]]:
        """The cycles in which each node is read, in order."""
        reads: dict[Node, set[int]] = {node: set() for node in self.cycles}
        for node, cycle in self.cycles.items():
            for operand in _variables(node):
                reads[operand].add(cycle - node.latency)
        reads[self.output].add(self.latency)
        return {node: sorted(cycles) for node, cycles in reads.items()}

    @property
    def multipliers(self) -> int:
        return sum(node.multipliers for node in self.cycles)


def schedule(output: Node) -> Schedule:
    nodes = _needed(output)
    latency = -(-output.arrival // CYCLE)
    # Variable 2i is the cycle in which node i is computed, and 2i + 1 the last in which it is read.
    made = {node: 2 * i for i, node in enumerate(nodes)}
    rules: list[tuple[int, int, int]] = []  # (earlier, later, least gap)
    limits = np.tile([0, latency], (2 * len(nodes), 1))
    paths: dict[Node, dict[Node, int]] = {}
    for node in nodes:
        rules.append((made[node], made[node] + 1, 0))
        for operand in _variables(node):
            rules += [
                (made[operand], made[node], node.latency),
                (made[node], made[operand] + 1, -node.latency),
            ]
        paths[node], too_far = _paths_into(node, paths)
        rules += [(made[start], made[node], node.latency + 1) for start in too_far]
        if node.delay:
            limits[made[node], 1] = latency - 1
        if node.kind == "input":
            limits[made[node]] = node.detail.cycle, latency if node.detail.movable else node.detail.cycle
    limits[made[output] + 1, 0] = latency

    earlier, later, gaps = np.array(rules).T
    rows = np.arange(len(rules))
    matrix = coo_array((np.repeat([1, -1], len(rules)), (np.tile(rows, 2), np.concatenate([earlier, later]))))
    bits = np.outer([node.shape.width for node in nodes], [-1, 1]).ravel()
    solution = linprog(bits, A_ub=matrix, b_ub=-gaps, bounds=limits, method="highs-ds")
    if not solution.success:
        raise RuntimeError(f"scheduling failed: {solution.message}")
    return Schedule({node: round(solution.x[made[node]]) for node in nodes}, output, latency)


def _variables(node: Node) -> list[Node]:
    return [operand for operand in dict.fromkeys(node.operands) if not operand.constant]


def _needed(output: Node) -> list[Node]:
    found, pending = {output}, [output]
    while pending:
        fresh = [operand for operand in _variables(pending.pop()) if operand not in found]
        found.update(fresh)
        pending += fresh
    return sorted(found, key=lambda node: node.index)


def _paths_into(node: Node, paths: dict[Node, dict[Node, int]]) -> tuple[dict[Node, int], list[Node]]:
    """The delay through `node` from each node that may share its cycle, and the nearest that may not."""
    own_delay = CYCLE if node.latency else node.delay  # a clocked node takes its operands from registers
    delays = {node: node.delay} if node.delay else {}
    for operand in _variables(node):
        for start, delay in paths[operand].items():
            delays[start] = max(delays.get(start, 0), delay + own_delay)
    too_far = [start for start, delay in delays.items() if delay > CYCLE]
    return {start: delay for start, delay in delays.items() if delay <= CYCLE}, too_far
