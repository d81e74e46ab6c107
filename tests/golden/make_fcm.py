"""Made the `.fcm` and `.fcp` files in this folder. Add to them, and replace none.

python -m tests.golden.make_fcm
"""

import hashlib
import json
from dataclasses import replace
from fractions import Fraction

import numpy as np

from tests.features import drifting, pyramid
from tests.golden.make import FOLDER
from vqframe import fcm, load
from vqframe.fcm.fitting import FitPlan, fit

PIPELINE = FOLDER / "pyramid.fcp"
RECORD = FOLDER / "fcm_digests.json"
SHAPE = {"height": 7, "width": 10, "channels": 5}

# These decode with no matrix product or logarithm, so every machine gives the same bits.
EXACT = {
    "raw.fcm": fcm.Settings("raw", temporal=3, keep=0.6, refine_reduced=False, refine_restored=False),
    "vq.fcm": fcm.Settings(bits=2, p2="upsampled", refine_reduced=False, refine_restored=False),
    "x265.fcm": fcm.Settings(
        "x265", low_delay=True, intra_period=3, refine_reduced=False, refine_restored=False
    ),
}
# The others come with their decoded values.
CLOSE = {
    "x264.fcm": fcm.Settings("x264", reduction="basis", nonlinear="adaptive", qp_scaling=True, temporal=2),
    "fused.fcm": fcm.Settings(bits=6, reduction="fitted", channels=6, nonlinear="fixed"),
    "predicted.fcm": fcm.Settings("x265", qp=37, p2="predicted", repair=True),
}


def decoded(name):
    """Every frame's values end to end."""
    frames = fcm.decode((FOLDER / name).read_bytes(), fcm.load_fitted(PIPELINE))
    return np.concatenate([level.ravel() for frame in frames for level in frame.levels])


def decoded_digest(name):
    return hashlib.sha256(decoded(name).astype("<f4").tobytes()).hexdigest()


def _make_pipeline():
    plan = FitPlan(width=8, pyramid=True, steps=60, reduction_hidden=2, pyramid_hidden=2)
    fitted = fit([pyramid(seed, channels=SHAPE["channels"]) for seed in range(20)], plan)
    replace(fitted, codecs={6: load(FOLDER / "grey10.vqm")}).save(PIPELINE)


if __name__ == "__main__":
    digests = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    if not PIPELINE.exists():
        _make_pipeline()
        digests[PIPELINE.name] = fcm.load_fitted(PIPELINE).digest.hex()
    for name, settings in (EXACT | CLOSE).items():
        if (FOLDER / name).exists():
            continue
        with (FOLDER / name).open("wb") as file:
            fitted = fcm.load_fitted(PIPELINE) if settings.needs_fitting else None
            fcm.encode_frames(drifting(4, **SHAPE), file, settings, fitted, rate=Fraction(25))
        if name in EXACT:
            digests[name] = decoded_digest(name)
        else:
            np.save(FOLDER / f"{name}.npy", decoded(name))
    RECORD.write_text(json.dumps(digests, indent=2, sort_keys=True) + "\n")
