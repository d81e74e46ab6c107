import io

import pytest
from PIL import Image

import vqframe
from tests.golden.make import FOLDER
from tests.pictures import scene


@pytest.fixture(scope="session")
def tiny():
    """The path of a small model whose weights never change."""
    return FOLDER / "rgb8.vqm"


@pytest.fixture(scope="session")
def codec(tiny):
    return vqframe.load(tiny)


@pytest.fixture(scope="session")
def frames():
    return [scene(22, 37, phase=phase) for phase in range(5)]


@pytest.fixture(scope="session")
def stream(codec, frames):
    """`frames`, in slices of 8 rows."""
    file = io.BytesIO()
    codec.encode_frames(frames, file, rate=24, slice_rows=8)
    return file.getvalue()


@pytest.fixture(scope="session")
def decoded(codec, frames):
    return [codec.detokenize(codec.tokenize(x, slice_rows=8), slice_rows=8) for x in frames]


@pytest.fixture
def photo(tmp_path):
    Image.fromarray(scene(22, 37)).save(tmp_path / "photo.png")
    return tmp_path / "photo.png"
