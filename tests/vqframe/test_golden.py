import json

import pytest

from tests.golden import make
from vqframe.export import vqm

DIGESTS = json.loads((make.FOLDER / "digests.json").read_text())


@pytest.mark.parametrize("name", make.MODELS)
def test_old_models_load_under_the_same_digest(name):
    assert vqm.digest(vqm.loads((make.FOLDER / name).read_bytes())).hex() == DIGESTS[name]


@pytest.mark.parametrize("name", make.STREAMS)
def test_old_streams_decode_to_the_same_pixels(name):
    assert make.decoded_digest(name) == DIGESTS[name]


@pytest.mark.parametrize("name", make.STREAMS)
def test_the_same_pictures_encode_to_the_same_bytes(name):
    assert make.encode(name) == (make.FOLDER / name).read_bytes()
