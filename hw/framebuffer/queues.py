"""Queues whose `ready`, `valid` and payload all come straight from flip-flops."""

from amaranth import Module, Mux, ShapeLike, Signal
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out

from vqframe.hw.framebuffer.counters import Tally


class SkidBuffer(wiring.Component):
    """One cycle of latency, one item a cycle."""

    def __init__(self, shape: ShapeLike) -> None:
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spare = Signal.like(self.i.payload, reset_less=True)
        payload = Signal.like(self.i.payload, reset_less=True)
        spare_free = Signal(init=1)
        advance = self.o.ready | ~self.o.valid
        with m.If(spare_free):
            m.d.sync += spare.eq(self.i.payload)
        with m.If(advance):
            m.d.sync += payload.eq(Mux(spare_free, self.i.payload, spare))
        # The flags do without the payload's enable, which the placer puts wherever the payload is.
        m.d.sync += [
            self.o.valid.eq(~advance | self.i.valid | ~spare_free),
            spare_free.eq(advance | spare_free & ~self.i.valid),
        ]
        m.d.comb += [self.i.ready.eq(spare_free), self.o.payload.eq(payload)]
        return m


class Fifo(wiring.Component):
    """`depth` words of RAM, a power of two. Four cycles of latency, one word a cycle."""

    def __init__(self, bits: int, depth: int) -> None:
        self._depth = depth
        super().__init__({"i": In(stream.Signature(bits)), "o": Out(stream.Signature(bits))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # The counts keep a read off the word being written, so no bypass logic is wanted.
        m.submodules.ram = ram = memory.Memory(
            shape=len(self.i.payload), depth=self._depth, init=[], attrs={"no_rw_check": 1}
        )
        m.submodules.stored = stored = Tally(self._depth)
        m.submodules.room = room = Tally(self._depth, initial=self._depth)
        write, read = ram.write_port(), ram.read_port()

        fetched, freed = Signal(), Signal()
        payload = Signal.like(self.o.payload, reset_less=True)
        advance = self.o.ready | ~self.o.valid
        push, pop = self.i.valid & room.any, advance & stored.any
        m.d.comb += [
            self.i.ready.eq(room.any),
            write.data.eq(self.i.payload),
            write.en.eq(push),
            read.en.eq(advance),
            stored.take.eq(pop),
            room.take.eq(push),
            room.give.eq(freed),
            self.o.payload.eq(payload),
        ]
        m.d.sync += [stored.give.eq(push), freed.eq(pop)]
        with m.If(push):
            m.d.sync += write.addr.eq(write.addr + 1)
        with m.If(pop):
            m.d.sync += read.addr.eq(read.addr + 1)
        with m.If(advance):
            m.d.sync += [fetched.eq(stored.any), self.o.valid.eq(fetched), payload.eq(read.data)]
        return m
