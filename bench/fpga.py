"""The size and speed of each design on an LFE5U-85F, speed grade 8, and its Xilinx 7-series counts.

python -m bench.fpga                  # all three designs; about an hour on one core
python -m bench.fpga --no-route       # sizes only
"""

from pathlib import Path
from typing import Annotated

import typer

from vqframe.cli.options import ModelOption
from vqframe.cli.output import table, track
from vqframe.cli.rtl import MaxWidthOption, TopName
from vqframe.hw.config import CoreConfig
from vqframe.hw.tops import Top
from vqframe.shipped import read_model
from vqframe.sim.synth import XILINX, Target, synthesise


def main(
    top: Annotated[list[TopName] | None, typer.Option(help="Only these designs.")] = None,
    model: ModelOption = "default",
    max_width: MaxWidthOption = 1920,
    route: bool = True,
    seed: int = Target.seed,
    out: Annotated[Path, typer.Option(help="Where the tools' files go.")] = Path("build/fpga"),
) -> None:
    config = CoreConfig(read_model(model), max_width)
    designs = [Top(name.value, config) for name in top or TopName]
    jobs = [
        (design, target) for target in (Target(route=route, seed=seed), Target(XILINX)) for design in designs
    ]
    rows = []
    for design, target in track(jobs, "implementing", len(jobs)):
        folder = out / f"{design.name}-{target.device}"
        folder.mkdir(parents=True, exist_ok=True)
        report = synthesise(design.verilog(), design.module, target, folder)
        sizes = report.luts, report.flip_flops, report.multipliers, report.block_rams
        rows.append((target.device, design.name, *sizes, report.fmax_mhz))
    print(table(("Device", "Top", "LUTs", "Flip-flops", "Multipliers", "Block RAMs", "Fmax, MHz"), rows))


if __name__ == "__main__":
    typer.run(main)
