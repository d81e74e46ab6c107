"""A clock, a video source and a video sink around any top, watched on every cycle."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import Event, RisingEdge
from cocotbext.axi import AxiStreamBus, AxiStreamFrame, AxiStreamSink, AxiStreamSource

from vqframe.sim.script import TLAST_BIT, TUSER_BIT, Beats
from vqframe.sim.stalls import CHANNELS

_DATA_MASK = (1 << TUSER_BIT) - 1


class Problem(AssertionError):
    """A hang or a broken bus rule."""


@dataclass
class Traffic:
    """The transfers on one channel. Its `payload`, if given, must stay on offer until it is taken."""

    dut: Any
    prefix: str
    payload: Sequence[str] = ()
    count: int = 0
    first: int = 0
    last: int = 0
    _offered: list[Any] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self._valid, self._ready, *self._payload = (
            self.dut[self.prefix + x] for x in ("valid", "ready", *self.payload)
        )

    def clear(self) -> None:
        self.count, self._offered = 0, None

    def sample(self, cycle: int) -> bool:
        valid = bool(self._valid.value)
        if self._offered is not None and not (valid and self._offered == [x.value for x in self._payload]):
            raise Problem(f"{self.prefix.removesuffix('_t')} changed while it waited for ready")
        if valid and self._ready.value:
            self.first = self.first if self.count else cycle
            self.count, self.last, self._offered = self.count + 1, cycle, None
            return True
        if valid and self._payload and self._offered is None:
            self._offered = [x.value for x in self._payload]
        return False


class Rig:
    """A `Problem` ends the bench, unless `on_problem` is there to take it."""

    def __init__(self, dut: Any, stalls: Sequence[int]) -> None:
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.ERROR)
        self.dut, self.cycle = dut, 0
        self.patience = 20_000  # cycles without a transfer
        self.most_transfers = float("inf")  # after which transfers no longer count as progress
        self.on_problem: Callable[[Problem], None] | None = None
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, dut.rst, byte_lanes=1)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.clk, dut.rst, byte_lanes=1)
        self.taken = Traffic(dut, "s_axis_t")
        self.given = Traffic(dut, "m_axis_t", ("data", "user", "last"))
        self.traffic = [self.taken, self.given]
        self.channels: dict[str, Any] = {"source": self.source, "sink": self.sink}
        self._stalls, self._frozen = stalls, 0
        self._edge = RisingEdge(dut.clk)
        self._waiters: list[tuple[Callable[[], object], Event]] = []

    async def start(self) -> None:
        self.dut.rst.value = 1
        Clock(self.dut.clk, 10, "ns", impl="gpi").start(start_high=False)
        await self._edge
        await self.reset()
        cocotb.start_soon(self._watch())

    async def reset(self) -> None:
        """One cycle of reset, which also empties the source and the sink."""
        self.dut.rst.value = 1
        await self._edge
        self.dut.rst.value = 0
        self.source.clear()
        self.sink.clear()
        for traffic in self.traffic:
            traffic.clear()

    def send(self, beats: Beats) -> None:
        """Queues beats, cut into lines after each `tlast`. The last beat gets one in any case."""
        flat = beats.reshape(-1)
        for line in np.split(flat, np.flatnonzero(flat[:-1] >> TLAST_BIT) + 1):
            self.source.send_nowait(
                AxiStreamFrame((line & _DATA_MASK).tolist(), tuser=(line >> TUSER_BIT & 1).tolist())
            )

    def received(self) -> Beats:
        """The whole lines that have come out since the last call."""
        beats = []
        while not self.sink.empty():
            line = self.sink.recv_nowait(compact=False)
            beats += [data | user << TUSER_BIT for data, user in zip(line.tdata, line.tuser, strict=True)]
            beats[-1] |= 1 << TLAST_BIT
        return np.array(beats, np.uint64)

    def freeze(self, *channels: str) -> None:
        """Pauses these channels, on top of the random stalls, until the next call."""
        self._frozen = sum(1 << CHANNELS.index(channel) for channel in channels)

    async def until(self, condition: Callable[[], object]) -> None:
        """Returns on the first clock edge whose transfers make `condition` true."""
        if not condition():
            self._waiters.append((condition, met := Event()))
            await met.wait()

    async def idle(self, cycles: int) -> None:
        end = self.cycle + cycles
        await self.until(lambda: self.cycle >= end)

    async def _watch(self) -> None:
        drivers = [(1 << CHANNELS.index(name), channel) for name, channel in self.channels.items()]
        paused = quiet = transfers = 0
        try:
            while quiet <= self.patience:
                before, paused = paused, self._stalls[self.cycle % len(self._stalls)] | self._frozen
                for bit, channel in drivers if paused != before else ():
                    if (paused ^ before) & bit:
                        channel.pause = bool(paused & bit)
                await self._edge
                self.cycle += 1
                moved = 0 if self.dut.rst.value else sum(x.sample(self.cycle) for x in self.traffic)
                transfers += moved
                quiet = 0 if moved and transfers <= self.most_transfers else quiet + 1
                for waiter in [x for x in self._waiters if x[0]()]:
                    self._waiters.remove(waiter)
                    waiter[1].set()
            raise Problem(f"the design hung: no progress for {self.patience} cycles")
        except Problem as problem:
            if self.on_problem is None:
                raise
            self.on_problem(problem)
