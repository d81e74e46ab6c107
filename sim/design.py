"""What is simulated: a top level and the parameters that it is generated with."""

from dataclasses import dataclass, field
from functools import cached_property

from amaranth.lib import wiring

from vqframe.errors import VqframeError
from vqframe.export import vqm
from vqframe.hw.config import CoreConfig
from vqframe.hw.cores import Core, Decoder, Encoder
from vqframe.hw.framebuffer import BusConfig, FrameBuffer

_CORES = {"encoder": (Encoder,), "decoder": (Decoder,), "framebuffer": (Encoder, Decoder)}


@dataclass(frozen=True)
class Design:
    top: str
    config: CoreConfig
    bus: BusConfig = field(default_factory=BusConfig)

    def __post_init__(self) -> None:
        if self.top not in _CORES:
            raise VqframeError(f"the top must be one of {', '.join(_CORES)}, not {self.top!r}")

    @property
    def has_memory(self) -> bool:
        return self.top == "framebuffer"

    @property
    def module(self) -> str:
        return f"vqframe_{self.top}"

    @property
    def identity(self) -> str:
        """Everything, apart from the generator's own source, that the Verilog depends on."""
        config = self.config
        digest = vqm.digest(config.model).hex()
        return f"{self.top} {digest} {config.max_width} {config.cycles_per_pixel} {self.bus}"

    @cached_property
    def cores(self) -> list[Core]:
        """From input to output. They are for asking about formats and cycles, and are never elaborated."""
        cores: list[Core] = [kind(self.config) for kind in _CORES[self.top]]
        for core in cores:
            core._MustUse__silence = True
        return cores

    def component(self) -> wiring.Component:
        return FrameBuffer(self.config, self.bus) if self.has_memory else _CORES[self.top][0](self.config)
