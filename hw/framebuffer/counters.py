"""Counters whose flags come straight from flip-flops, and a reset that lasts between frames."""

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from vqframe.hw.config import SIZE_BITS


def reset_unless(m: Module, active: Value, name: str) -> DomainRenamer:
    """Wraps submodules that leave reset one cycle after `active` rises, and enter it one after it falls."""
    domain = ClockDomain(name, local=True)
    m.domains += domain
    between_frames = Signal(init=1)
    m.d.sync += between_frames.eq(~active)
    m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(between_frames)]
    return DomainRenamer(name)


class Tally(wiring.Component):
    """A count from 0 to `most`, which `give` raises and `take` lowers. `any` says that it is not 0."""

    def __init__(self, most: int, initial: int = 0) -> None:
        self._most, self._initial = most, initial
        super().__init__({"give": In(1), "take": In(1), "any": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # Held as one less, so that the sign bit is the flag.
        spare = Signal(signed(self._most.bit_length() + 1), init=self._initial - 1)
        with m.If(self.give ^ self.take):
            m.d.sync += spare.eq(spare + Mux(self.give, 1, -1))
        m.d.comb += self.any.eq(~spare[-1])
        return m


class RunCounter(wiring.Component):
    """Runs of `length` steps, one after another, from `load` on. A length of 0 means 65,536.

    `left` includes the current step, and `last` marks the final step of a run.
    """

    def __init__(self) -> None:
        super().__init__(
            {"length": In(SIZE_BITS), "load": In(1), "step": In(1), "left": Out(SIZE_BITS), "last": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        left, last = Signal(SIZE_BITS, reset_less=True), Signal(reset_less=True)
        with m.If(self.load | self.step):
            with m.If(self.load | last):
                m.d.sync += [left.eq(self.length), last.eq(self.length == 1)]
            with m.Else():
                m.d.sync += [left.eq(left - 1), last.eq(left == 2)]
        m.d.comb += [self.left.eq(left), self.last.eq(last)]
        return m


class Raster(wiring.Component):
    """Steps through `height` lines of `width` items, from `load` on."""

    def __init__(self) -> None:
        super().__init__(
            {
                "width": In(SIZE_BITS),
                "height": In(SIZE_BITS),
                "load": In(1),
                "step": In(1),
                "line_end": Out(1),
                "frame_end": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.columns = columns = RunCounter()
        m.submodules.rows = rows = RunCounter()
        m.d.comb += [
            columns.length.eq(self.width),
            columns.load.eq(self.load),
            columns.step.eq(self.step),
            rows.length.eq(self.height),
            rows.load.eq(self.load),
            rows.step.eq(self.step & columns.last),
            self.line_end.eq(columns.last),
            self.frame_end.eq(columns.last & rows.last),
        ]
        return m
