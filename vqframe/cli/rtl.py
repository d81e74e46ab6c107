from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vqframe.cli.options import JsonOption, ModelOption
from vqframe.cli.output import show, step

if TYPE_CHECKING:
    from vqframe.hw.tops import Top

EXAMPLES = [
    "vqframe rtl --top encoder --max-width 1920 --out rtl",
    "vqframe rtl --top framebuffer --data-width 128 --out rtl",
    "vqframe rtl --model paper --top decoder --cycles-per-pixel 256 --out rtl",
]


class TopName(StrEnum):
    ENCODER = "encoder"
    DECODER = "decoder"
    FRAMEBUFFER = "framebuffer"


TopOption = Annotated[TopName, typer.Option("--top", help="Which design.")]
MaxWidthOption = Annotated[
    int, typer.Option("--max-width", metavar="W", help="The widest line that the line buffers hold.")
]
FoldingOption = Annotated[
    int,
    typer.Option(
        "--cycles-per-pixel",
        metavar="N",
        help="Above 1, matrix products share multipliers and read their weights from ROM.",
    ),
]


def _bus_option(flag: str, meaning: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        flag, metavar="N", help=meaning, rich_help_panel="The frame buffer's AXI4 port"
    )
    return option


DataWidthOption = Annotated[int, _bus_option("--data-width", "Bits in a word.")]
AddressWidthOption = Annotated[int, _bus_option("--address-width", "Bits in an address.")]
BurstOption = Annotated[int, _bus_option("--burst-beats", "Words in the longest burst.")]
FifoOption = Annotated[int, _bus_option("--fifo-words", "Words queued in each direction.")]


def choose(top: TopName, model: str, max_width: int, cycles_per_pixel: int, bus: tuple[int, ...]) -> "Top":
    from vqframe.hw.config import CoreConfig
    from vqframe.hw.framebuffer import BusConfig
    from vqframe.hw.tops import Top
    from vqframe.shipped import read_model

    return Top(top.value, CoreConfig(read_model(model), max_width, cycles_per_pixel), BusConfig(*bus))


def command(
    top: TopOption,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to write into.")],
    model: ModelOption = "default",
    max_width: MaxWidthOption = 1920,
    cycles_per_pixel: FoldingOption = 1,
    data_width: DataWidthOption = 64,
    address_width: AddressWidthOption = 32,
    burst_beats: BurstOption = 16,
    fifo_words: FifoOption = 512,
    as_json: JsonOption = False,
) -> None:
    """Write a model as Verilog, and predict its cycles, multipliers and memory."""
    from dataclasses import asdict

    design = choose(
        top, model, max_width, cycles_per_pixel, (data_width, address_width, burst_beats, fifo_words)
    )
    with step(f"compiling {design.module}"):
        prediction = design.predict()
        files = design.write(out)
    rate = {"cycles_per_pixel": prediction.line_cycles / max_width}
    show({"files": list(map(str, files)), "max_width": max_width, **rate, **asdict(prediction)}, as_json)
