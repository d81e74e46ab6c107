"""A stage that reads only earlier planes."""

from amaranth import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from vqframe.hw.datapath.pipeline import Pipeline
from vqframe.hw.queue import Queue
from vqframe.hw.stages.kernels import Kernel, Neighbour
from vqframe.hw.stages.window import WINDOW_LATENCY, Window


class FeedForwardStage(wiring.Component):
    """Window, pipeline, queue. Passes a pixel every `kernel.interval` cycles, with no gap between lines."""

    def __init__(self, kernel: Kernel, max_width: int) -> None:
        self._kernel, self._max_width = kernel, max_width
        super().__init__(
            {"i": In(stream.Signature(kernel.takes.beat)), "o": Out(stream.Signature(kernel.gives.beat))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        kernel = self._kernel
        m.submodules.datapath = datapath = Pipeline(kernel.schedule, kernel.interval)
        if kernel.only_wiring:
            samples, ends = self.i.payload.samples, self.i.payload.ends
            for name, port in datapath.inputs.items():
                m.d.comb += port.eq(
                    kernel.takes.field(samples, name.channel) if isinstance(name, Neighbour) else ends
                )
            m.d.comb += [
                self.o.payload.eq(datapath.output),
                self.o.valid.eq(self.i.valid),
                self.i.ready.eq(self.o.ready),
            ]
            return m

        _, columns = kernel.reach
        in_flight = -(-(WINDOW_LATENCY + kernel.schedule.latency) // kernel.interval) + columns[-1]
        m.submodules.window = window = Window(kernel, self._max_width)
        m.submodules.queue = queue = Queue(kernel.gives.beat, in_flight)
        wiring.connect(m, wiring.flipped(self.i), window.scanner.i)
        wiring.connect(m, queue.o, wiring.flipped(self.o))
        m.d.comb += [port.eq(window.values[name]) for name, port in datapath.inputs.items()]
        m.d.comb += [
            window.scanner.room.eq(queue.room),
            queue.reserve.eq(window.scanner.emit),
            datapath.start.eq(window.start),
            queue.write.eq(datapath.done),
            queue.data.eq(datapath.output),
        ]
        return m
