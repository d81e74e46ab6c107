"""Coverage-guided fuzzing of the parsers, with Atheris (pip install atheris).

    python -m bench.fuzz vqf -max_total_time=60
    python -m bench.fuzz vqm -max_total_time=60

Anything but a VqframeError stops the run, and leaves its input in build/fuzz/.
"""

import shutil
import sys
from contextlib import suppress
from pathlib import Path
from random import Random

import atheris

with atheris.instrument_imports(include=["vqframe"]):
    import vqframe.codec
    from vqframe.export import reference, vqm

import numpy as np

from tests import mutations
from tests.golden.make import FOLDER


def read_stream(data: bytes) -> None:
    """A fuzzer cannot guess a checksum, so the header gets a right one too."""
    for stream in (data, mutations.seal_header(data)):
        mutations.read_every_way(CODEC, stream)


def read_model(data: bytes) -> None:
    with suppress(vqframe.ModelError):
        model = vqm.loads(data)
        reference.run(model.decoder, reference.run(model.encoder, np.full((2, 2, model.components), 255)))


def mutate_model(data: bytes, max_size: int, seed: int) -> bytes:
    """Half of the changes are to the graph, under a digest that matches."""
    with suppress(Exception):  # what is no longer a model can only be changed as bytes
        if seed % 2:
            return bytes(mutations.mutate_model(data, Random(seed))[:max_size])
    return bytes(atheris.Mutate(data, max_size))


CODEC = vqframe.codec.load(FOLDER / "rgb8.vqm")

if __name__ == "__main__":
    if sys.argv[1:2] not in (["vqf"], ["vqm"]):
        sys.exit(__doc__)
    kind = sys.argv[1]
    corpus = Path("build/fuzz") / kind
    corpus.mkdir(parents=True, exist_ok=True)
    for seed_file in FOLDER.glob(f"*.{kind}"):
        shutil.copy(seed_file, corpus)
    arguments = [sys.argv[0], str(corpus), "-artifact_prefix=build/fuzz/", "-timeout=20", *sys.argv[2:]]
    if kind == "vqf":
        atheris.Setup(arguments, read_stream)
    else:
        atheris.Setup(
            [*arguments, "-max_len=16384", "-len_control=0"], read_model, custom_mutator=mutate_model
        )
    atheris.Fuzz()
