"""Takes AXI4-Stream Video in, and marks where lines, slices and frames end."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from vqframe.hw.config import SIZE_BITS
from vqframe.hw.counters import Countdown
from vqframe.hw.delays import delay, delay_strobe
from vqframe.hw.gates import at_least
from vqframe.hw.queue import Queue
from vqframe.hw.stages.packing import Packing
from vqframe.hw.video import BeatFormat, VideoStream

FRAMER_LATENCY = 3  # up to its queue


class Framer(wiring.Component):
    """Counts pixels by the sizes that came with `tuser`, and ignores `tuser` and `tlast` inside a frame.

    Between frames it drops every beat that does not start a frame of a size that fits.
    """

    def __init__(self, beats: BeatFormat, packing: Packing, max_width: int) -> None:
        self._beats, self._packing, self._max_width = beats, packing, max_width
        super().__init__(
            {
                "width": In(SIZE_BITS),
                "height": In(SIZE_BITS),
                "slice_rows": In(SIZE_BITS),
                "s_axis": In(VideoStream(beats.data_bits)),
                "o": Out(stream.Signature(packing.beat)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.queue = queue = Queue(self._packing.beat, in_flight=0, lag=FRAMER_LATENCY)
        m.submodules.columns = columns = Countdown(self._max_width)
        m.submodules.rows = rows = Countdown(1 << SIZE_BITS)
        m.submodules.band = band = Countdown(1 << SIZE_BITS)
        wiring.connect(m, queue.o, wiring.flipped(self.o))

        accepted = self.s_axis.tvalid & queue.room
        width, height, slice_rows = (
            delay(m, x, 1, f"{x.name}_in") for x in (self.width, self.height, self.slice_rows)
        )
        fits = delay(m, width.any() & height.any() & ~at_least(width, self._max_width + 1), 1, "fits")
        starts = delay_strobe(m, accepted & self.s_axis.tuser, FRAMER_LATENCY - 1, 1, "starts")
        begins = delay_strobe(m, starts & fits, 1, 1, "begins")
        arrives = delay_strobe(m, accepted, FRAMER_LATENCY, 1, "arrives")

        # Until a frame begins, the counters keep loading the sizes that came with the next beat.
        in_frame, idle = Signal(), Signal()
        taken = begins | arrives & in_frame
        line_end, frame_end = columns.last, columns.last & rows.last
        m.d.comb += idle.eq(Mux(taken, frame_end, ~in_frame))
        m.d.sync += in_frame.eq(~idle)

        def count(counter: Countdown, size: Value, step: Value, name: str) -> None:
            # A `slice_rows` of 0 wraps round to more rows than any frame has.
            fresh = delay(m, (size - 1)[: len(counter.first)], 1, f"next_{name}")
            held = Signal.like(fresh, name=name, reset_less=True)
            with m.If(idle):
                m.d.sync += held.eq(fresh)
            m.d.comb += [
                counter.load.eq(idle | step & counter.last),
                counter.first.eq(fresh if counter is rows else Mux(idle, fresh, held)),
                counter.step.eq(step),
            ]

        count(columns, width, taken, "last_column")
        count(rows, height, taken & line_end, "last_row")
        count(band, slice_rows, taken & line_end, "last_slice_row")

        offsets, widths = self._beats.offsets, self._packing.widths
        samples = Cat(
            self.s_axis.tdata.bit_select(offsets[channel.number], bits) for channel, bits in widths.items()
        )
        ends = Cat(line_end, line_end & (band.last | rows.last), frame_end)
        m.d.comb += [
            self.s_axis.tready.eq(queue.room),
            queue.reserve.eq(taken),
            queue.write.eq(taken),
            queue.data.eq(Cat(delay(m, samples, FRAMER_LATENCY, "samples"), ends)),
        ]
        return m
