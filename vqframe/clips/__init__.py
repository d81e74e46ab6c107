"""Sequences of frames: a picture, a folder, Y4M, raw YUV, or any video that FFmpeg reads."""

from vqframe.clips.clip import Clip
from vqframe.clips.opening import CLIP_SUFFIXES, open_clip
from vqframe.clips.saving import save_clip

__all__ = ["CLIP_SUFFIXES", "Clip", "open_clip", "save_clip"]
