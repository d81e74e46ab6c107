"""A learned, fixed-rate frame-buffer codec that turns into hardware.

codec = vqframe.load("default")
data = codec.encode(pixels)  # uint8 array (H, W, 3) -> the bytes of a .vqf file
pixels = codec.decode(data)
"""

from importlib import import_module
from typing import TYPE_CHECKING

from vqframe.errors import ModelError, StreamError, VqframeError, VqframeWarning

if TYPE_CHECKING:
    from vqframe.codec import Codec, load
    from vqframe.pictures import read_picture, write_picture

__version__ = "0.1.0"
__all__ = [
    "Codec",
    "ModelError",
    "StreamError",
    "VqframeError",
    "VqframeWarning",
    "load",
    "read_picture",
    "write_picture",
]

# Imported on first use, so that `vqframe --help` does not wait for NumPy.
_HOMES = {"Codec": "codec", "load": "codec", "read_picture": "pictures", "write_picture": "pictures"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'vqframe' has no attribute {name!r}")
    return getattr(import_module(f"vqframe.{_HOMES[name]}"), name)
