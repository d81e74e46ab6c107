"""The frame buffer's rig: the video rig, with an `AxiRam` and an `AxiLiteMaster`."""

from collections.abc import Sequence
from typing import Any

from cocotbext.axi import AxiBus, AxiLiteBus, AxiLiteMaster, AxiRam

from vqframe.sim.benches.rig import Rig, Traffic


class MemoryRig(Rig):
    """`AxiRam` itself fails the bench on a burst that crosses 4 KB or has a misplaced `wlast`."""

    def __init__(self, dut: Any, stalls: Sequence[int]) -> None:
        super().__init__(dut, stalls)
        self.word_bytes = len(dut.m_axi_wstrb)
        self.ram = AxiRam(AxiBus.from_prefix(dut, "m_axi"), dut.clk, dut.rst, size=1 << 62)
        self.lite = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk, dut.rst)
        for prefix, port in (("", self.ram), ("lite_", self.lite)):
            for side, names in ((port.write_if, ("aw", "w", "b")), (port.read_if, ("ar", "r"))):
                self.channels |= {prefix + name: getattr(side, f"{name}_channel") for name in names}

        self.written = Traffic(dut, "m_axi_w", ("data", "last"))
        self.acknowledged = Traffic(dut, "m_axi_b")
        self.requested = Traffic(dut, "m_axi_ar", ("addr", "len"))
        self.fetched = Traffic(dut, "m_axi_r")
        announced = Traffic(dut, "m_axi_aw", ("addr", "len"))
        self.traffic += [announced, self.written, self.acknowledged, self.requested, self.fetched]

    async def poll(self, offset: int, value: int) -> None:
        while await self.lite.read_dword(offset) != value:
            await self.idle(16)
