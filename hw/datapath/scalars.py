"""The logic for one channel of each non-linear operation."""

from collections.abc import Sequence

import numpy as np

from vqframe.export import ops
from vqframe.export.ops import Bounds, Ints
from vqframe.hw.datapath.netlist import LUT_INPUTS, TABLE_INPUTS, Netlist, Node
from vqframe.hw.datapath.sums import Adders, Sum

MULTIPLIER_BITS = 18  # signed, on each side
LARGEST_KNEE_TABLE_BITS = 7

Candidate = tuple[Node, Node]  # a score, and its index among the scores that it has beaten


class Scalars:
    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        self.adders = Adders(netlist)

    def apply(self, op: ops.Op, *operands: Sum) -> Sum:
        """One channel of an operation that works channel by channel."""
        if isinstance(op, ops.Add | ops.Sub):
            return operands[0] + operands[1] if isinstance(op, ops.Add) else operands[0] - operands[1]
        if not isinstance(op, ops.Bits) and (small := self._as_small_function(operands)):
            root, values = small
            return Sum.of(self.netlist.table(root, op.apply(*values)))
        if isinstance(op, ops.Mul):
            return self._multiply(*operands)
        if isinstance(op, ops.Shift):
            rounded = self.adders.node(operands[0] + Sum({}, 1 << op.bits - 1))
            return Sum.of(self.netlist.shift_right(rounded, op.bits))
        if isinstance(op, ops.Less):
            return Sum.of(self._less(*operands))
        return self._apply_to_nodes(op, *map(self.adders.node, operands))

    def lookup(self, column: Ints, index: Sum) -> Sum:
        if small := self._as_small_function([index]):
            root, (rows,) = small
        else:
            root = self.adders.node(Sum(index.weights))
            rows = root.span + index.offset
        return Sum.of(self.netlist.table(root, column.take(rows, mode="clip")))

    def better(self, first: Candidate, second: Candidate, index_bits: int) -> Candidate:
        """The candidate with the lower score. The first wins a tie."""
        (score, index), (rival, rival_index) = first, second
        beaten = self._less(Sum.of(rival), Sum.of(score))
        span = min(score.low, rival.low), min(score.high, rival.high)
        lower_bits = self.netlist.select(beaten, rival_index, index)
        joined = self.netlist.join([(lower_bits, index_bits), (beaten, 1)])
        return self.netlist.select(beaten, rival, score, span), joined

    def _apply_to_nodes(self, op: ops.Op, x: Node, *others: Node) -> Sum:
        match op:
            case ops.Select():
                return Sum.of(self.netlist.select(x, others[0], others[1]))
            case ops.Bits(start, count):
                return Sum.of(self.netlist.bits(x, start, count))
            case ops.Clamp(low, high):
                return Sum.of(self.netlist.clamp(x, low, high))
            case ops.Abs():
                return Sum.of(x if x.low >= 0 else self.netlist.add_magnitude(self.netlist.constant(0), x))
            case ops.Log() | ops.HardSwish() if x.high - x.low < 1 << TABLE_INPUTS:
                return Sum.of(self.netlist.table(x, op.apply(x.span)))
            case ops.Log():
                return Sum.of(self.netlist.logarithm(x))
            case ops.HardSwish():
                return self._hardswish(op, x)
        raise NotImplementedError(f"no logic is defined for {type(op).__name__}")

    def _less(self, first: Sum, second: Sum) -> Node:
        if not first.weights or not second.weights:
            # Against a constant: c < x is x >= c + 1, and x < c is its complement.
            variable = self.adders.node(Sum(first.weights or second.weights))
            if second.weights:
                return self.netlist.at_least(variable, first.offset - second.offset + 1)
            reaches = self.netlist.at_least(variable, second.offset - first.offset)
            return self.netlist.table(reaches, 1 - reaches.span)
        return self.netlist.negative(self.adders.node(first - second))

    def _multiply(self, first: Sum, second: Sum) -> Sum:
        if not first.weights or not second.weights:
            return first * second.offset if first.weights else second * first.offset
        x, y = sorted(map(self.adders.term, (first, second)), key=lambda term: _signed_bits(term.node))
        narrow, wide, scale = x.node, y.node, 1 << x.shift + y.shift
        if (narrow.low, narrow.high) == (0, 1):
            return Sum.of(self.netlist.both(narrow, wide)) * scale
        if _signed_bits(wide) <= MULTIPLIER_BITS:
            return Sum.of(self.netlist.product(narrow, wide)) * scale
        cut = MULTIPLIER_BITS - 1
        lower, upper = (
            self._multiply(Sum.of(narrow), Sum.of(part))
            for part in (self.netlist.bits(wide, 0, cut), self.netlist.shift_right(wide, cut))
        )
        return (lower + upper * (1 << cut)) * scale

    def _hardswish(self, op: ops.HardSwish, x: Node) -> Sum:
        """Zero below the knees, `x` above them, and a table or a multiplier between."""
        net, knee = self.netlist, 1 << op.knee_bits
        # A clamp beyond both knees changes nothing between them, so the curve need not wait for it.
        unclamped = x.operands[0] if x.kind == "clamp" and x.low <= -knee <= knee - 1 <= x.high else x
        between = net.field(unclamped, 0, -knee, knee - 1)
        if op.knee_bits <= LARGEST_KNEE_TABLE_BITS:
            curve = net.table(between, op.apply(between.span))
        else:
            product = self._multiply(Sum.of(between), Sum({between: 1}, knee))
            curve = self.adders.node(self.apply(ops.Shift(op.knee_bits + 1), product))
        low, high = op.bounds(Bounds.uniform(1, x.low, x.high))
        below = net.both(net.at_least(unclamped, -knee), curve)
        above = net.at_least(unclamped, knee) if x.high >= knee else net.constant(0)
        span = int(low[0]), int(high[0])
        return Sum.of(net.field(net.select(above, x, below, span), 0, *span))

    def _as_small_function(self, sums: Sequence[Sum]) -> tuple[Node, list[Ints]] | None:
        """If `sums` depend on just one node, which fits a LUT: that node, and their values for it."""
        nodes = [node for total in sums for node in total.weights]
        roots = {node.operands[0] if node.kind == "table" else node for node in nodes}
        root = next(iter(roots), self.netlist.constant(0))
        if len(roots) > 1 or root.high - root.low >= 1 << LUT_INPUTS:
            return None
        values = {node: root.span if node is root else np.array(node.detail) for node in nodes}
        start = np.zeros_like(root.span)
        return root, [
            sum((w * values[x] for x, w in total.weights.items()), start + total.offset) for total in sums
        ]


def _signed_bits(node: Node) -> int:
    return int(node.shape.width) + (not node.shape.signed)
