"""The public codec: pixels to tokens and streams, and back."""

from vqframe import shipped
from vqframe.export.graph import Model
from vqframe.files import AnyPath


class Codec:
    def __init__(self, model: Model) -> None:
        self.model = model


def load(model: AnyPath = "default") -> Codec:
    """The codec for a `.vqm` file or a shipped name (`default`, `paper`)."""
    return Codec(shipped.read_model(model))
