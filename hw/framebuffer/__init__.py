"""The compressed frame buffer: video in, tokens in AXI4 memory, video out."""

from vqframe.hw.framebuffer.axi import BusConfig
from vqframe.hw.framebuffer.support import support_files
from vqframe.hw.framebuffer.top import FrameBuffer

__all__ = ["BusConfig", "FrameBuffer", "support_files"]
