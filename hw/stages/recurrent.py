"""A stage that reads its own results."""

from amaranth import Module, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from vqframe.export import ops
from vqframe.export.graph import SEGMENT
from vqframe.hw.datapath.pipeline import Pipeline
from vqframe.hw.delays import delay_strobe
from vqframe.hw.ram import READ_LATENCY
from vqframe.hw.stages.history import History
from vqframe.hw.stages.kernels import Kernel, Past, past_read_cycle
from vqframe.hw.stages.rings import COLUMN_BITS, InputRing, OutputRing
from vqframe.hw.stages.sequencer import Sequencer

SPARE_SEGMENTS = 5  # cover the cycles that handing a line or a segment over takes


class RecurrentStage(wiring.Component):
    """Input ring, pipeline with history, output ring.

    A line of S segments takes `SEGMENT * max(S * interval, loop_cycles)` cycles, in whole intervals.
    """

    def __init__(self, kernel: Kernel, max_width: int) -> None:
        self._kernel, self._max_width = kernel, max_width
        super().__init__(
            {"i": In(stream.Signature(kernel.takes.beat)), "o": Out(stream.Signature(kernel.gives.beat))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        kernel, max_width, interval = self._kernel, self._max_width, self._kernel.interval
        assert kernel.feedback is not None
        schedule = kernel.schedule
        segments = -(-max_width // SEGMENT)
        # One line is filled while another is emptied, and the pipeline holds a little more.
        ring = 2 * segments + SPARE_SEGMENTS + -(-schedule.latency // (SEGMENT * interval))
        pasts = [name for name in schedule.inputs if isinstance(name, Past)]
        m.submodules.input = source = InputRing(kernel.takes, max_width, ring)
        m.submodules.sequencer = sequencer = Sequencer(max_width, kernel.loop_cycles, interval)
        m.submodules.history = history = History(kernel.feedback, pasts, segments)
        m.submodules.datapath = datapath = Pipeline(schedule, interval)
        m.submodules.output = sink = OutputRing(kernel.gives, max_width, ring)
        wiring.connect(m, wiring.flipped(self.i), source.i)
        wiring.connect(m, source.lines, sequencer.lines)
        wiring.connect(m, sink.o, wiring.flipped(self.o))
        position = sequencer.position

        def strobes(cycle: int, name: str) -> tuple[Value, Value]:
            pass_end = sequencer.start & position.last_segment
            return (
                delay_strobe(m, sequencer.start, cycle, interval, name),
                delay_strobe(m, pass_end, cycle, interval, f"{name}_pass_end"),
            )

        # The pixel is fetched only when the pipeline needs it, instead of being carried there.
        pixel_cycle = (
            schedule.cycles[schedule.inputs["pixel"]] if "pixel" in schedule.inputs else READ_LATENCY
        )
        fetch, fetch_pass_end = strobes(pixel_cycle - READ_LATENCY, "fetch")
        recall, recall_pass_end = strobes(past_read_cycle(interval), "recall")
        m.d.comb += [
            sequencer.fits.eq(sink.room & (sink.free_segments > source.lines.payload.last_x[COLUMN_BITS:])),
            source.read.eq(fetch),
            source.pass_end.eq(fetch_pass_end),
            history.read.eq(recall),
            history.read_pass_end.eq(recall_pass_end),
            datapath.start.eq(sequencer.start),
            history.write.eq(datapath.done),
            history.write_pass_end.eq(datapath.output[-1]),
            history.result.eq(datapath.output[kernel.gives.bits : -1]),
            sink.reserve.eq(sequencer.lines.ready),
            sink.write.eq(datapath.done),
            sink.pass_end.eq(datapath.output[-1]),
            sink.samples.eq(datapath.output),
            sink.line.eq(sequencer.finished),
        ]
        named = {"pixel": source.samples, "pass_end": position.last_segment, ops.Column(): position.column}
        for name, port in datapath.inputs.items():
            if isinstance(name, Past):
                m.d.comb += port.eq(history.values[name])
            elif isinstance(name, ops.Inside):
                m.d.comb += port.eq(position.rows_above[-name.dy - 1])
            else:
                m.d.comb += port.eq(named[name] if name in named else position[name])
        return m
