"""Inner codecs. Each codes like 10-bit frames, (components, height, width), from an intra frame on."""

from typing import Protocol

from vqframe.codec import Codec
from vqframe.fcm.inner.fixed_rate import Buffered, Raw, Vq
from vqframe.fcm.settings import Settings
from vqframe.fcm.stages.normalisation import Samples


class Inner(Protocol):
    def encode(self, frame: Samples) -> bytes: ...

    def decode(self, data: bytes, shape: tuple[int, ...]) -> Samples: ...


def open_inner(settings: Settings, codec: Codec | None) -> Inner:
    """`codec` is the frame-buffer codec, if the settings use it."""
    buffer = Vq(codec, settings.effort) if codec else None
    if not settings.is_video:
        return buffer or Raw()
    # FFmpeg takes a tenth of a second to load.
    from vqframe.fcm.inner.video import Monochrome

    video = Monochrome(settings.inner, settings.qp)
    return Buffered(buffer, video) if buffer else video
