"""The encoder and the decoder."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from vqframe.export.graph import Program
from vqframe.hw.config import SIZE_BITS, CoreConfig
from vqframe.hw.video import TOKENS, BeatFormat, VideoStream


class Core(wiring.Component):
    def __init__(
        self, program: Program, takes: BeatFormat, gives: BeatFormat, max_width: int, cycles_per_pixel: int = 1
    ) -> None:
        self.takes, self.gives = takes, gives
        super().__init__(
            {
                "width": In(SIZE_BITS),
                "height": In(SIZE_BITS),
                "slice_rows": In(SIZE_BITS),
                "s_axis": In(VideoStream(takes.data_bits)),
                "m_axis": Out(VideoStream(gives.data_bits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        raise NotImplementedError


class Encoder(Core):
    """Pixels in, tokens out."""

    def __init__(self, config: CoreConfig) -> None:
        pixels = BeatFormat.pixels(config.model)
        super().__init__(config.model.encoder, pixels, TOKENS, config.max_width, config.cycles_per_pixel)


class Decoder(Core):
    """Tokens in, pixels out."""

    def __init__(self, config: CoreConfig) -> None:
        pixels = BeatFormat.pixels(config.model)
        super().__init__(config.model.decoder, TOKENS, pixels, config.max_width, config.cycles_per_pixel)
