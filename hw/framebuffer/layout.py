"""A frame's tokens as they lie in the frame buffer's memory: line y starts at `base + y * stride`."""

import numpy as np

from vqframe import limits, tokens
from vqframe.errors import VqframeError
from vqframe.hw.framebuffer.axi import BusConfig
from vqframe.samples import Pixels


def stride(width: int, bus: BusConfig) -> int:
    """Bytes from one line to the next: its packed tokens, rounded up to whole words."""
    return -(-tokens.packed_size(width) // bus.word_bytes) * bus.word_bytes


def to_memory(frame: Pixels, bus: BusConfig) -> bytes:
    """The bytes that hardware writes for (H, W) or (H, W, 1) tokens."""
    length = stride(frame.shape[1], bus)
    return b"".join(tokens.pack(line).ljust(length, b"\0") for line in frame)


def from_memory(dump: bytes, width: int, height: int, bus: BusConfig) -> tokens.Tokens:
    """The (H, W) tokens at the start of a buffer's dump."""
    limits.check_size(width, height)
    length = stride(width, bus)
    if len(dump) < length * height:
        raise VqframeError(
            f"a {width}x{height} frame on a {bus.data_width}-bit bus takes {length * height:,} bytes, "
            f"but the dump has {len(dump):,}"
        )
    return np.stack([tokens.unpack(dump[y * length : (y + 1) * length], width) for y in range(height)])
