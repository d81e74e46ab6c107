"""Block RAM with one write port and one registered read port."""

from amaranth import Module, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

READ_LATENCY = 2


class Ram(wiring.Component):
    """`read_data` follows `read_address` by `READ_LATENCY` cycles.

    A word that is read in the cycle in which it is written is undefined, and so is one never written.
    """

    def __init__(self, bits: int, depth: int) -> None:
        self._depth = max(depth, 2)
        address = range(self._depth)
        super().__init__(
            {
                "write": In(1),
                "write_address": In(address),
                "write_data": In(bits),
                "read_address": In(address),
                "read_data": Out(bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = len(self.write_data)
        if not bits:
            return m
        attributes = {"no_rw_check": 1, "ram_style": "block"}
        m.submodules.words = words = memory.Memory(shape=bits, depth=self._depth, init=[], attrs=attributes)
        writer, reader = words.write_port(), words.read_port()
        registered = Signal(bits, reset_less=True)
        m.d.sync += registered.eq(reader.data)
        m.d.comb += [
            writer.en.eq(self.write),
            writer.addr.eq(self.write_address),
            writer.data.eq(self.write_data),
            reader.addr.eq(self.read_address),
            self.read_data.eq(registered),
        ]
        return m
