"""Made the checkpoints in this folder: runs that were stopped half way. Add to them, and replace none.

python -m tests.golden.make_checkpoints
"""

import shutil
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.golden.make import FOLDER
from tests.model.photos import TINY_PAPER
from tests.pictures import scene
from vqframe.model.crops import CropSource
from vqframe.model.plan import Plan
from vqframe.model.train import train

PLANS = {
    "paper": Plan("paper", TINY_PAPER | {"kernel": 1}, steps=4),
    "predictive": Plan(settings={"width": 2, "synthesis_width": 2, "crops": 1, "updates": 3}, steps=2),
}


def data():
    return CropSource.split([scene(120, 130, phase=x) for x in range(2)])


def _stop_half_way(done, note):
    if done >= 0.5:
        signal.raise_signal(signal.SIGINT)


if __name__ == "__main__":
    for name, plan in PLANS.items():
        if not (FOLDER / f"{name}.checkpoint").exists():
            with tempfile.TemporaryDirectory() as scratch:
                with suppress(KeyboardInterrupt):
                    train(data(), Path(scratch, f"{name}.vqm"), plan, report=_stop_half_way)
                shutil.copy(Path(scratch, f"{name}.checkpoint"), FOLDER)
