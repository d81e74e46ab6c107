"""Orders the pixels of a line so that a deep feedback loop is kept full."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from vqframe.export.graph import MAX_REACH, SEGMENT
from vqframe.hw.counters import Countdown, metronome
from vqframe.hw.stages.rings import COLUMN_BITS, line_layout

# Where a pixel lies. Bit i of `rows_above` says that the row i + 1 above is in the slice.
POSITION = data.StructLayout(
    {
        "column": COLUMN_BITS,
        "last_column": COLUMN_BITS,
        "first_segment": 1,
        "next_to_last_segment": 1,
        "last_segment": 1,
        "rows_above": MAX_REACH,
    }
)


class Sequencer(wiring.Component):
    """Makes `SEGMENT` passes over each line, pulsing `start` once for every segment in each.

    A pass lasts at least `loop_cycles`, so a segment's last result is ready when its turn comes again.
    A line begins only when it `fits` in the output, and then never stops. `finished` describes a line
    from its last pass until the last pass of the next.
    """

    def __init__(self, max_width: int, loop_cycles: int, interval: int) -> None:
        self._loop_ticks, self._interval = -(-loop_cycles // interval), interval
        layout = line_layout(max_width)
        super().__init__(
            {
                "lines": In(stream.Signature(layout)),
                "fits": In(1),
                "start": Out(1),
                "position": Out(POSITION),
                "finished": Out(layout),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        tick = metronome(m, self._interval)
        waiting = self.lines.payload
        line = Signal(waiting.shape(), init={"ends": {"slice": 1}})
        m.submodules.segments = segments = Countdown(1 << len(waiting.last_x) - COLUMN_BITS)
        m.submodules.loop = loop = Countdown(self._loop_ticks)
        column, rows_above = Signal(COLUMN_BITS), Signal(MAX_REACH)
        last_pass, issuing, first_segment, may_begin, begun = (
            Signal(init=1),
            Signal(),
            Signal(),
            Signal(),
            Signal(),
        )

        # A line is at least SEGMENT cycles long, so `may_begin` has long caught up when it is next read.
        m.d.sync += [may_begin.eq(self.lines.valid & self.fits), begun.eq(0)]
        next_pass = tick & segments.last & loop.last & (~last_pass | may_begin)
        m.d.comb += [
            self.lines.ready.eq(begun),
            segments.load.eq(next_pass),
            segments.first.eq(Mux(last_pass, waiting.last_x, line.last_x)[COLUMN_BITS:]),
            segments.step.eq(tick),
            loop.load.eq(next_pass),
            loop.first.eq(self._loop_ticks - 1),
            loop.step.eq(tick),
        ]
        with m.If(tick):
            m.d.sync += [issuing.eq(next_pass | issuing & ~segments.last), first_segment.eq(next_pass)]
        with m.If(next_pass & last_pass):
            m.d.sync += [begun.eq(1), column.eq(0), last_pass.eq(0), line.eq(waiting)]
            m.d.sync += rows_above.eq(Mux(line.ends.slice, 0, Cat(1, rows_above)))
        with m.Elif(next_pass):
            m.d.sync += [column.eq(column + 1), last_pass.eq(column == SEGMENT - 2)]
        with m.If(last_pass):
            m.d.sync += self.finished.eq(line)

        m.d.sync += [
            self.start.eq(tick & issuing),
            self.position.column.eq(column),
            self.position.last_column.eq(line.last_x),
            self.position.first_segment.eq(first_segment),
            self.position.next_to_last_segment.eq(segments.count == 1),
            self.position.last_segment.eq(segments.last),
            self.position.rows_above.eq(rows_above),
        ]
        return m
