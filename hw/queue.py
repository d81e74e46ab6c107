"""The small FIFO at the end of every pipeline."""

from amaranth import Module, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out

from vqframe.hw.counters import RESERVE, Credits

QUEUE_LATENCY = 2  # from `write` to `o.valid`
CREDIT_LATENCY = 4  # from `write`, if the reader keeps up, until that place shows in `room`


class Queue(wiring.Component):
    """A place is booked with `reserve`, `lag` cycles after `room` is high, and filled with `write` later.

    A pipeline that books before it starts never has to stop, so no stall signal runs back through it.
    With `in_flight` items booked and not yet written, the queue still passes one item a cycle.
    """

    def __init__(self, shape: ShapeLike, in_flight: int, lag: int = 0) -> None:
        self._lag = lag
        self._address_bits = (in_flight + lag + CREDIT_LATENCY + RESERVE).bit_length()
        super().__init__(
            {
                "room": Out(1),
                "reserve": In(1),
                "write": In(1),
                "data": In(shape),
                "o": Out(stream.Signature(shape)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        depth = 1 << self._address_bits
        bits = len(Value.cast(self.data))
        m.submodules.credits = credits = Credits(depth - 1, self._lag)
        m.submodules.words = words = memory.Memory(
            shape=bits, depth=depth, init=[], attrs={"ram_style": "distributed"}
        )
        writer, reader = words.write_port(), words.read_port(domain="comb")
        tail, head = Signal(self._address_bits), Signal(self._address_bits)
        front = Signal(bits, reset_less=True)
        waiting, advance = tail != head, ~self.o.valid | self.o.ready
        m.d.comb += [
            credits.take.eq(self.reserve),
            credits.give.eq(advance & waiting),
            self.room.eq(credits.available),
            writer.en.eq(self.write),
            writer.addr.eq(tail),
            writer.data.eq(self.data),
            reader.addr.eq(head),
            self.o.payload.eq(front),
        ]
        with m.If(self.write):
            m.d.sync += tail.eq(tail + 1)
        with m.If(advance):
            m.d.sync += [self.o.valid.eq(waiting), front.eq(reader.data)]
            with m.If(waiting):
                m.d.sync += head.eq(head + 1)
        return m
