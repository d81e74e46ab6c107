"""Takes AXI4-Stream Video in, and marks where lines, slices and frames end."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from vqframe.hw.config import SIZE_BITS
from vqframe.hw.delays import delay, delay_strobe
from vqframe.hw.gates import at_least
from vqframe.hw.queue import Queue
from vqframe.hw.stages.packing import Packing
from vqframe.hw.video import BeatFormat, VideoStream

FRAMER_LATENCY = 4  # up to its queue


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
        wiring.connect(m, queue.o, wiring.flipped(self.o))

        accepted = self.s_axis.tvalid & queue.room
        width, height, slice_rows = (
            delay(m, x, 1, f"{x.name}_in") for x in (self.width, self.height, self.slice_rows)
        )
        fits = delay(m, width.any() & height.any() & ~at_least(width, self._max_width + 1), 1, "fits")
        starts = delay_strobe(m, accepted & self.s_axis.tuser, 2, 1, "starts")
        arrives = delay_strobe(m, accepted, 3, 1, "arrives")

        # Until a frame begins, the counters keep loading the sizes that came with the next beat.
        in_frame, line_end, band_end, last_row = Signal(), Signal(), Signal(), Signal()
        idle = ~in_frame | arrives & line_end & last_row
        m.d.sync += in_frame.eq(~idle | starts & fits)

        def count(size: Value, step: Value, name: str) -> Value:
            """Counts from `size - 2` to -1, so the sign bit marks the last. A size of 0 wraps round."""
            fresh = delay(m, Cat((size - 2)[: len(size)], size == 1), 1, f"next_{name}")
            held, left = (
                Signal.like(fresh, name=f"{name}_{role}", reset_less=True) for role in ("held", "left")
            )
            with m.If(idle):
                m.d.sync += [held.eq(fresh), left.eq(fresh)]
            with m.Elif(step):
                m.d.sync += left.eq(left - 1 if size is height else Mux(left[-1], held, left - 1))
            return left[-1]

        m.d.comb += [
            line_end.eq(count(width[: self._max_width.bit_length()], arrives, "columns")),
            last_row.eq(count(height, arrives & line_end, "rows")),
            band_end.eq(count(slice_rows, arrives & line_end, "band")),
        ]
        taken = delay_strobe(m, arrives & in_frame, 1, 1, "taken")
        offsets, widths = self._beats.offsets, self._packing.widths
        samples = Cat(
            self.s_axis.tdata.bit_select(offsets[channel.number], bits) for channel, bits in widths.items()
        )
        ends = delay(m, Cat(line_end, line_end & (band_end | last_row), line_end & last_row), 1, "ends")
        m.d.comb += [
            self.s_axis.tready.eq(queue.room),
            queue.reserve.eq(taken),
            queue.write.eq(taken),
            queue.data.eq(Cat(delay(m, samples, FRAMER_LATENCY, "samples"), ends)),
        ]
        return m
