"""A trained paper model in floating point and in integers: mean PSNR over a folder of pictures.

python -m bench.paper paper.checkpoint $VQFRAME_DATA/kodak
"""

from pathlib import Path

import numpy as np
import torch
import typer

from vqframe.cli.output import table, track
from vqframe.export import native
from vqframe.metrics import psnr
from vqframe.model.checkpoint import Checkpoint
from vqframe.model.crops import CropSource
from vqframe.pictures import list_pictures, read_picture


def main(checkpoint: Path, folder: Path) -> None:
    state = Checkpoint.read(checkpoint)
    pictures = [read_picture(path) for path in list_pictures([folder])]
    # A trainer must be given data, but this one takes no step, and all its state is replaced.
    trainer = state.plan.trainer(CropSource(pictures, pictures), torch.device("cpu"))
    trainer.load_state_dict(state.trainer)
    model = trainer.lower()

    scores = []
    for pixels in track(pictures, "measuring", len(pictures)):
        floating = np.rint(trainer.reconstruct(pixels[None])[0]).astype(np.uint8)
        integer = native.run(model.decoder, native.run(model.encoder, pixels))
        scores.append((psnr(pixels, floating), psnr(pixels, integer)))
    rows = zip(("floating point", "integer"), np.mean(scores, axis=0), np.min(scores, axis=0), strict=True)
    print(table(("Arithmetic", "Mean dB", "Worst dB"), rows))


if __name__ == "__main__":
    typer.run(main)
