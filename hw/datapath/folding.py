"""Matrix products that share a few multipliers over several cycles, with their weights in ROM."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from amaranth import Cat, Module, Mux, Shape, Signal, Value
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out

from vqframe.export.ops import Ints
from vqframe.hw import gates
from vqframe.hw.counters import Countdown
from vqframe.hw.datapath.netlist import Netlist, Node, shape_of
from vqframe.hw.datapath.pipeline import Pipeline
from vqframe.hw.datapath.schedule import Schedule, schedule
from vqframe.hw.datapath.sums import Adders, Sum
from vqframe.hw.delays import delay
from vqframe.hw.ram import READ_LATENCY

ADDERS_PER_MULTIPLIER = 2  # a product is folded only if each multiplier replaces at least this many adders
Span = tuple[int, int]


@dataclass(frozen=True)
class Fold:
    """Each cycle, `columns` inputs are multiplied into `rows` outputs."""

    rows: int
    columns: int
    row_steps: int
    column_steps: int

    @classmethod
    def smallest(cls, outputs: int, inputs: int, cycles: int) -> "Fold":
        """The fewest multipliers that finish in `cycles`, and then the fewest accumulators."""
        folds = []
        for rows in range(-(-outputs // cycles), outputs + 1):
            row_steps = -(-outputs // rows)
            columns = -(-inputs // (cycles // row_steps))
            folds.append(cls(rows, columns, row_steps, -(-inputs // columns)))
        return min(folds, key=lambda fold: fold.multipliers)

    @property
    def multipliers(self) -> int:
        return self.rows * self.columns

    @property
    def steps(self) -> int:
        return self.row_steps * self.column_steps


@dataclass(frozen=True, eq=False)
class FoldedMatrix:
    weights: Ints
    fold: Fold
    input_span: Span
    output_span: Span

    @property
    def weight_span(self) -> Span:
        return min(int(self.weights.min()), 0), max(int(self.weights.max()), 0)

    @property
    def latency(self) -> int:
        return self.fold.steps + self.products.latency + 2

    @cached_property
    def products(self) -> Schedule:
        """One step: a sum of products for each of `fold.rows` outputs."""
        net = Netlist()
        adders = Adders(net)
        inputs = [net.input(column, *self.input_span) for column in range(self.fold.columns)]
        totals = []
        for row in range(self.fold.rows):
            weights = (net.input((row, c), *self.weight_span, READ_LATENCY) for c in range(len(inputs)))
            totals.append(
                adders.node(Sum({net.product(x, w): 1 for x, w in zip(inputs, weights, strict=True)}))
            )
        return schedule(net.join([(total, shape_of(*self.output_span).width) for total in totals]))

    @property
    def rom_words(self) -> list[int]:
        fold, bits = self.fold, shape_of(*self.weight_span).width
        padded = np.zeros((fold.row_steps * fold.rows, fold.column_steps * fold.columns), np.int64)
        padded[: self.weights.shape[0], : self.weights.shape[1]] = self.weights % (1 << bits)
        tiles = padded.reshape(fold.row_steps, fold.rows, fold.column_steps, fold.columns).swapaxes(1, 2)
        return [
            sum(w << i * bits for i, w in enumerate(tile)) for tile in tiles.reshape(fold.steps, -1).tolist()
        ]


def fold_rows(netlist: Netlist, rows: Sequence[Sum], interval: int) -> list[Sum] | None:
    """The same sums from shared multipliers, or None where shifts and adds are the cheaper way."""
    live = [row for row in rows if row.weights]
    inputs = tuple(dict.fromkeys(x for row in live for x in row.weights))
    if interval == 1 or not live:
        return None
    fold = Fold.smallest(len(live), len(inputs), interval)
    adders = sum(len(row.terms) - 1 for row in live)
    # Folding also costs a register and a multiplexer for each input and output.
    if adders < ADDERS_PER_MULTIPLIER * fold.multipliers + (len(live) + len(inputs)) // 2:
        return None
    spans = [Sum(row.weights).span for row in live]
    weights = np.array([[row.weights.get(x, 0) for x in inputs] for row in live])
    matrix = FoldedMatrix(weights, fold, _cover([(x.low, x.high) for x in inputs]), _cover(spans))
    bits = shape_of(*matrix.output_span).width

    def express(m: Module, start: Value, *values: Value) -> Value:
        m.submodules[f"matrix{word.index}"] = unit = FoldedProduct(matrix)
        input_bits = shape_of(*matrix.input_span).width
        m.d.comb += [
            unit.start.eq(start),
            unit.inputs.eq(Cat(gates.bit_field(v, 0, input_bits) for v in values)),
        ]
        return Value.cast(unit.outputs)

    top = (1 << bits * len(live)) - 1
    word = netlist.add(
        Node(
            "products",
            inputs,
            0,
            top,
            0,
            express,
            matrix,
            matrix.latency,
            strobed=True,
            multipliers=fold.multipliers,
        )
    )
    results = (Sum.of(netlist.field(word, i * bits, *span)) for i, span in enumerate(spans))
    return [next(results) + Sum({}, row.offset) if row.weights else row for row in rows]


def _cover(spans: Sequence[Span]) -> Span:
    return min(low for low, _ in spans), max(high for _, high in spans)


class FoldedProduct(wiring.Component):
    """Takes `inputs` on `start`. `outputs` is right in the one cycle `matrix.latency` later.

    The inputs rotate past the multipliers and the results shift out, so no wide multiplexer is needed.
    """

    def __init__(self, matrix: FoldedMatrix) -> None:
        self._matrix, fold = matrix, matrix.fold
        self._input_shape, self._output_shape = shape_of(*matrix.input_span), shape_of(*matrix.output_span)
        super().__init__(
            {
                "start": In(1),
                "inputs": In(self._input_shape.width * fold.columns * fold.column_steps),
                "outputs": Out(self._output_shape.width * fold.rows * fold.row_steps),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        fold = self._matrix.fold
        m.submodules.products = products = Pipeline(self._matrix.products)
        m.submodules.chunks = chunks = Countdown(fold.column_steps)
        busy, address = products.start, Signal(range(fold.steps), reset_less=True)
        rotating = Signal.like(self.inputs, reset_less=True)
        with m.If(self.start):
            m.d.sync += [busy.eq(1), address.eq(0), rotating.eq(self.inputs)]
        with m.Elif(busy):
            m.d.sync += [busy.eq(address != fold.steps - 1), address.eq(address + 1)]
            m.d.sync += rotating.eq(rotating.rotate_right(fold.columns * self._input_shape.width))
        m.d.comb += [
            chunks.load.eq(self.start | chunks.last),
            chunks.first.eq(fold.column_steps - 1),
            chunks.step.eq(busy),
        ]

        weights = self._read_weights(m, address)
        for name, port in products.inputs.items():
            if isinstance(name, tuple):
                m.d.comb += port.eq(weights[name[0] * fold.columns + name[1]])
            else:
                m.d.comb += port.eq(rotating.word_select(name, self._input_shape.width))

        row_ends = delay(m, chunks.last, self._matrix.products.latency, "row_ends")
        restart, finished = Signal(reset_less=True), Signal(reset_less=True)
        m.d.sync += [restart.eq(row_ends | ~products.done), finished.eq(row_ends & products.done)]
        totals = [
            Signal(self._output_shape.width, name=f"total{row}", reset_less=True) for row in range(fold.rows)
        ]
        for row, total in enumerate(totals):
            m.d.sync += total.eq(Mux(restart, 0, total) + products.output.word_select(row, len(total)))
        results = Signal.like(self.outputs, reset_less=True)
        with m.If(finished):
            m.d.sync += results.eq(Cat(results[len(Cat(totals)) :], totals))
        m.d.comb += self.outputs.eq(results)
        return m

    def _read_weights(self, m: Module, address: Value) -> data.View:
        layout = data.ArrayLayout(shape_of(*self._matrix.weight_span), self._matrix.fold.multipliers)
        words = self._matrix.rom_words
        m.submodules.weights = rom = memory.Memory(shape=Shape(layout.size), depth=len(words), init=words)
        port = rom.read_port()
        m.d.comb += port.addr.eq(address)
        return layout(delay(m, port.data, READ_LATENCY - 1, "weights"))
