"""Ring buffers of segments, which turn raster order into pass order and back."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from vqframe.export.graph import SEGMENT
from vqframe.hw.counters import Countdown, Credits
from vqframe.hw.delays import delay, delay_strobe
from vqframe.hw.queue import Queue
from vqframe.hw.ram import READ_LATENCY, Ram
from vqframe.hw.stages.packing import ENDS, Packing

COLUMN_BITS = (SEGMENT - 1).bit_length()


def line_layout(max_width: int) -> data.StructLayout:
    """A line that a ring holds: the x of its last pixel, and that pixel's ends."""
    return data.StructLayout({"last_x": max((max_width - 1).bit_length(), COLUMN_BITS + 1), "ends": ENDS})


class Cursor(wiring.Component):
    """A place in a ring. Every line starts in a fresh segment."""

    def __init__(self, segments: int) -> None:
        self._segments = segments
        self._column, self._segment = (
            Signal(COLUMN_BITS, name="column"),
            Signal(range(segments), name="segment"),
        )
        super().__init__(
            {
                "step": In(1),
                "end": In(1),
                "address": Out(range(segments * SEGMENT)),
                "entered": Out(1),  # this step is the first in its segment
                "left": Out(1),  # this step is the last in its segment
            }
        )

    def _following_segment(self, m: Module) -> Value:
        m.d.comb += self.address.eq(Cat(self._column, self._segment))
        m.d.comb += self.entered.eq(self.step & (self._column == 0))
        return Mux(self._segment == self._segments - 1, 0, self._segment + 1)


class RasterCursor(Cursor):
    """Moves along the line. `end` marks its last pixel."""

    def elaborate(self, platform: object) -> Module:
        m = Module()
        following = self._following_segment(m)
        full = Signal()
        m.d.comb += self.left.eq(self.step & (self.end | full))
        with m.If(self.step):
            m.d.sync += [
                self._column.eq(Mux(self.end, 0, self._column + 1)),
                full.eq(~self.end & (self._column == SEGMENT - 2)),
            ]
        with m.If(self.left):
            m.d.sync += self._segment.eq(following)
        return m


class PassCursor(Cursor):
    """Visits one column of every segment of the line, then the next column. `end` marks each pass's last."""

    def elaborate(self, platform: object) -> Module:
        m = Module()
        following = self._following_segment(m)
        first_segment, last_pass = Signal.like(self._segment), Signal()
        m.d.comb += self.left.eq(self.step & last_pass)
        with m.If(self.step):
            m.d.sync += self._segment.eq(Mux(self.end & ~last_pass, first_segment, following))
            with m.If(self.end):
                m.d.sync += [self._column.eq(self._column + 1), last_pass.eq(self._column == SEGMENT - 2)]
                with m.If(last_pass):
                    m.d.sync += first_segment.eq(following)
        return m


class InputRing(wiring.Component):
    """Takes pixels in raster order, and announces each whole line on `lines`.

    `samples` follows each `read` by `READ_LATENCY` cycles, in pass order.
    """

    def __init__(self, packing: Packing, max_width: int, segments: int) -> None:
        self._segments = segments
        super().__init__(
            {
                "i": In(stream.Signature(packing.beat)),
                "lines": Out(stream.Signature(line_layout(max_width))),
                "read": In(1),
                "pass_end": In(1),
                "samples": Out(packing.bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = Ram(len(self.samples), self._segments * SEGMENT)
        m.submodules.writer = writer = RasterCursor(self._segments)
        m.submodules.reader = reader = PassCursor(self._segments)
        m.submodules.free = free = Credits(self._segments, lag=1)
        m.submodules.lines = lines = Queue(self.lines.payload.shape(), in_flight=0, lag=1)
        wiring.connect(m, lines.o, wiring.flipped(self.lines))

        arrived = delay_strobe(m, self.i.valid & self.i.ready, 1, 1, "arrived")
        pixel = self.i.payload.shape()(delay(m, self.i.payload.as_value(), 1, "pixel"))
        x = Signal.like(lines.data.last_x)
        with m.If(arrived):
            m.d.sync += x.eq(Mux(pixel.ends.line, 0, x + 1))
        m.d.comb += [
            self.i.ready.eq(free.available & lines.room),
            writer.step.eq(arrived),
            writer.end.eq(pixel.ends.line),
            reader.step.eq(self.read),
            reader.end.eq(self.pass_end),
            free.take.eq(writer.entered),
            free.give.eq(reader.left),
            lines.reserve.eq(arrived & pixel.ends.line),
            lines.write.eq(lines.reserve),
            lines.data.eq(Cat(x, pixel.ends)),
            ram.write.eq(arrived),
            ram.write_address.eq(writer.address),
            ram.write_data.eq(pixel.samples),
            ram.read_address.eq(reader.address),
            self.samples.eq(ram.read_data),
        ]
        return m


class OutputRing(wiring.Component):
    """Takes `samples` in pass order on `write`, and gives each whole line in raster order.

    A line may begin once `room` is high and it fits in `free_segments`; `reserve` says that it has.
    `line` must describe it when its last sample is written.
    """

    def __init__(self, packing: Packing, max_width: int, segments: int) -> None:
        self._segments = segments
        super().__init__(
            {
                "room": Out(1),
                "free_segments": Out(range(segments + 1)),
                "reserve": In(1),
                "write": In(1),
                "pass_end": In(1),
                "samples": In(packing.bits),
                "line": In(line_layout(max_width)),
                "o": Out(stream.Signature(packing.beat)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = Ram(len(self.samples), self._segments * SEGMENT)
        m.submodules.writer = writer = PassCursor(self._segments)
        m.submodules.reader = reader = RasterCursor(self._segments)
        m.submodules.free = free = Credits(self._segments)
        m.submodules.lines = lines = Queue(self.line.shape(), in_flight=0)
        m.submodules.remaining = remaining = Countdown(1 << len(self.line.last_x))
        m.submodules.queue = queue = Queue(self.o.payload.shape(), READ_LATENCY)
        wiring.connect(m, queue.o, wiring.flipped(self.o))

        reading, line_ends = Signal(), Signal(ENDS.size, reset_less=True)
        with m.If(lines.o.ready):
            m.d.sync += [reading.eq(lines.o.valid), line_ends.eq(lines.o.payload.ends)]
        ends = delay(m, Mux(remaining.last, line_ends, 0), READ_LATENCY, "ends")
        m.d.comb += [
            self.room.eq(lines.room),
            self.free_segments.eq(free.count),
            writer.step.eq(self.write),
            writer.end.eq(self.pass_end),
            reader.step.eq(reading & queue.room),
            reader.end.eq(remaining.last),
            free.take.eq(writer.entered),
            free.give.eq(reader.left),
            lines.reserve.eq(self.reserve),
            lines.write.eq(writer.left & self.pass_end),
            lines.data.eq(self.line),
            lines.o.ready.eq(~reading | queue.room & remaining.last),
            remaining.load.eq(lines.o.ready),
            remaining.first.eq(lines.o.payload.last_x),
            remaining.step.eq(queue.room),
            ram.write.eq(self.write),
            ram.write_address.eq(writer.address),
            ram.write_data.eq(self.samples),
            ram.read_address.eq(reader.address),
            queue.reserve.eq(reader.step),
            queue.write.eq(delay_strobe(m, reader.step, READ_LATENCY, 1, "fetched")),
            queue.data.eq(Cat(ram.read_data, ends)),
        ]
        return m
