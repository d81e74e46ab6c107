"""Counters whose verdicts come straight from registers, so that control paths stay short."""

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from vqframe.hw.gates import at_least

RESERVE = 2  # places that can be taken before `Credits.available` shows it


class Countdown(wiring.Component):
    """Takes `first` on `load`, else falls by one on `step`. `last` is high from 0 on, and after reset."""

    def __init__(self, values: int) -> None:
        count = range(max(values, 2))
        super().__init__(
            {"load": In(1), "first": In(count), "step": In(1), "count": Out(count), "last": Out(1, init=1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        with m.If(self.load):
            m.d.sync += [self.count.eq(self.first), self.last.eq(self.first == 0)]
        with m.Elif(self.step):
            m.d.sync += [self.count.eq(self.count - 1), self.last.eq(self.last | (self.count == 1))]
        return m


class Credits(wiring.Component):
    """Counts free places. `take` is allowed `lag` cycles after any cycle in which `available` is high.

    `available` lags behind, so it falls while a few places are still free.
    """

    def __init__(self, places: int, lag: int = 0) -> None:
        self._reserve = RESERVE + lag
        super().__init__(
            {"take": In(1), "give": In(1), "available": Out(1), "count": Out(range(places + 1), init=places)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        taken, given = Signal(), Signal()
        m.d.sync += [taken.eq(self.take), given.eq(self.give)]
        m.d.sync += self.count.eq(self.count + Mux(taken == given, 0, Mux(taken, -1, 1)))
        m.d.sync += self.available.eq(at_least(self.count, self._reserve + 1))
        return m


def metronome(m: Module, interval: int) -> Value:
    """High in one cycle of every `interval`."""
    if interval == 1:
        return Const(1)
    m.submodules.metronome = wait = Countdown(interval)
    m.d.comb += [wait.load.eq(wait.last), wait.first.eq(interval - 1), wait.step.eq(1)]
    return Value.cast(wait.last)
