"""Options that several commands share."""

from typing import Annotated

import typer

ModelOption = Annotated[
    str, typer.Option("--model", "-m", metavar="M", help="A .vqm file, or a shipped name: default, paper.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
SliceRowsOption = Annotated[
    int,
    typer.Option(
        "--slice-rows", metavar="N", help="Rows in a slice, a multiple of 4. 0 is one slice a frame."
    ),
]
EffortOption = Annotated[
    int,
    typer.Option(
        "--effort", metavar="N", help="1 matches the RTL. More is slower and better, for the same decoder."
    ),
]
ThreadsOption = Annotated[
    int,
    typer.Option(
        "--threads",
        metavar="N",
        help="Threads across frames and slices; 0 is one a core. The output is the same.",
    ),
]
