"""Video as an Amaranth stream, and the record that describes a frame in memory."""

from amaranth import Module
from amaranth.lib import data, stream, wiring

from vqframe.hw.config import SIZE_BITS
from vqframe.hw.framebuffer.axi import WINDOW_BITS, BusConfig


def beat(bits: int) -> data.StructLayout:
    """A pixel or token. `first` is its `tuser`, and `last` its `tlast`."""
    return data.StructLayout({"data": bits, "first": 1, "last": 1})


def stored_frame(bus: BusConfig) -> data.StructLayout:
    """`word` is the first line's address in words, and `window` the address bits above 4 GiB."""
    return data.StructLayout(
        {
            "width": SIZE_BITS,
            "height": SIZE_BITS,
            "slice_rows": SIZE_BITS,
            "line_bytes": SIZE_BITS,
            "line_words": SIZE_BITS,
            "word": WINDOW_BITS - bus.lane_bits,
            "window": 64 - WINDOW_BITS,
        }
    )


def from_video(m: Module, video: wiring.PureInterface, beats: stream.Interface) -> None:
    m.d.comb += [
        beats.p.data.eq(video.tdata),
        beats.p.first.eq(video.tuser),
        beats.p.last.eq(video.tlast),
        beats.valid.eq(video.tvalid),
        video.tready.eq(beats.ready),
    ]


def feed_core(m: Module, beats: stream.Interface, core: wiring.Component, frame: data.View) -> None:
    """Wires an encoder's or decoder's inputs."""
    m.d.comb += [
        core.width.eq(frame.width),
        core.height.eq(frame.height),
        core.slice_rows.eq(frame.slice_rows),
        core.s_axis.tdata.eq(beats.p.data),
        core.s_axis.tuser.eq(beats.p.first),
        core.s_axis.tlast.eq(beats.p.last),
        core.s_axis.tvalid.eq(beats.valid),
        beats.ready.eq(core.s_axis.tready),
    ]
