"""The frame buffer's top level."""

from amaranth import Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from vqframe.export import vqm
from vqframe.hw.config import CoreConfig
from vqframe.hw.cores import Decoder, Encoder
from vqframe.hw.framebuffer import registers
from vqframe.hw.framebuffer.axi import BusConfig, control_port, forward, memory_port
from vqframe.hw.framebuffer.control import RegisterFile
from vqframe.hw.framebuffer.reader import Reader
from vqframe.hw.framebuffer.rotation import Rotation
from vqframe.hw.framebuffer.writer import Writer
from vqframe.hw.video import VideoStream


class FrameBuffer(wiring.Component):
    """Stores video as tokens in AXI4 memory, and plays it back. Each side keeps up with its core.

    Every output is a flip-flop or a constant.
    """

    def __init__(self, config: CoreConfig, bus: BusConfig | None = None) -> None:
        self.config, self.bus = config, bus or BusConfig()
        self.encoder, self.decoder = Encoder(config), Decoder(config)
        video = VideoStream(self.encoder.takes.data_bits)
        super().__init__(
            {
                "s_axis": In(video),
                "m_axis": Out(video),
                "m_axi": Out(memory_port(self.bus)),
                "s_axil": In(control_port()),
                "irq": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.control = control = RegisterFile()
        m.submodules.rotation = rotation = Rotation(self.bus)
        m.submodules.writer = writer = Writer(self.encoder, self.config.max_width, self.bus)
        m.submodules.reader = reader = Reader(self.decoder, self.bus)

        forward(m, writer.video, self.s_axis)
        forward(m, writer.axi, self.m_axi)
        forward(m, reader.axi, self.m_axi)
        forward(m, reader.video, self.m_axis)
        forward(m, control.axi, self.s_axil)
        wiring.connect(m, control.settings, writer.settings, reader.settings)
        wiring.connect(m, writer.rotation, rotation.writer)
        wiring.connect(m, reader.rotation, rotation.reader)

        reports, newest = control.reports, rotation.reader.frame
        m.d.comb += [
            self.irq.eq(control.irq),
            rotation.triple.eq(control.settings.control.triple),
            reports.status.newest.eq(rotation.newest),
            reports.status.writing.eq(writer.writing),
            reports.status.reading.eq(rotation.reading),
            reports.events.eq(Value.cast(writer.events) | Value.cast(reader.events)),
            reports.newest_size.width.eq(newest.width),
            reports.newest_size.height.eq(newest.height),
            reports.newest_slice_rows.eq(newest.slice_rows),
            reports.frames_written.eq(writer.events.frame_written),
            reports.frames_read.eq(reader.events.frame_read),
            reports.frames_dropped.eq(writer.dropped | rotation.overtaken),  # never in the same cycle
            reports.frames_repeated.eq(rotation.repeated),
            *(getattr(reports, register.name).eq(word) for register, word in self._identity().items()),
        ]
        return m

    def _identity(self) -> dict[registers.Register, int]:
        model = self.config.model
        digest = vqm.digest(model)
        return {
            registers.ID: registers.ID.pack(magic=registers.MAGIC, version=registers.VERSION),
            registers.BUILD: registers.BUILD.pack(
                max_width=self.config.max_width,
                word_bytes=self.bus.word_bytes,
                components=model.components,
                depth=model.depth,
            ),
            **{x: int.from_bytes(digest[4 * n : 4 * n + 4], "big") for n, x in enumerate(registers.DIGESTS)},
        }
