"""Moves flip-flops into the ECP5 block RAMs and multipliers beside them.

Those blocks have registers of their own, which Yosys does not infer. Without them, a block and its
two routes take most of a 148.5 MHz cycle. Every signal keeps its timing in cycles.
"""

import re
from collections import Counter
from typing import Any

Cell = dict[str, Any]  # as in Yosys's JSON
Bit = int | str  # a net's number, or a constant
HIGH, LOW = "1", "0"


def absorb_registers(module: dict[str, Any]) -> None:
    """Rewrites a module of a Yosys JSON netlist in place."""
    netlist = _Netlist(module)
    rams, multipliers = (
        [x for x in module["cells"].values() if x["type"] == kind] for kind in ("DP16KD", "MULT18X18D")
    )
    for ram in rams:
        (clock,), (enable,) = ram["connections"]["CLKB"], ram["connections"]["CEB"]
        if clock == netlist.clock and netlist.absorb_outputs(ram, r"DO[AB]\d+", enable):
            ram["parameters"] |= {"REGMODE_A": "OUTREG", "REGMODE_B": "OUTREG"}
            _connect(ram, OCEA=enable, OCEB=enable)
    for multiplier in multipliers:
        if netlist.absorb_outputs(multiplier, r"P\d+", HIGH):
            _use_registers(multiplier, netlist.clock, "OUTPUT")
    for multiplier in multipliers:
        if netlist.absorb_inputs(multiplier, r"[AB]\d+"):
            _use_registers(multiplier, netlist.clock, "INPUTA", "INPUTB")


def _connect(cell: Cell, **inputs: Bit) -> None:
    cell["connections"] |= {port: [bit] for port, bit in inputs.items()}
    cell["port_directions"] |= dict.fromkeys(inputs, "input")


def _use_registers(multiplier: Cell, clock: Bit, *registers: str) -> None:
    multiplier["parameters"] |= {f"REG_{register}_CLK": "CLK0" for register in registers}
    _connect(multiplier, CLK0=clock, CE0=HIGH, RST0=LOW)


class _Netlist:
    def __init__(self, module: dict[str, Any]) -> None:
        self._cells: dict[str, Cell] = module["cells"]
        self.clock: Bit = module["ports"]["clk"]["bits"][0]
        self._readers = Counter(bit for port in module["ports"].values() for bit in port["bits"])
        for cell in self._cells.values():
            for port, bits in cell["connections"].items():
                if cell["port_directions"][port] == "input":
                    self._readers.update(bits)
        movable = {name: cell["connections"] for name, cell in self._cells.items() if self._is_movable(cell)}
        self._reading = {wires["DI"][0]: name for name, wires in movable.items()}
        self._driving = {wires["Q"][0]: name for name, wires in movable.items()}

    def absorb_outputs(self, block: Cell, ports: str, enable: Bit) -> bool:
        """If each used output goes only to a flip-flop with that enable, the block takes its place."""
        pins = {port: bit for port, bit in _pins(block, ports).items() if self._readers[bit]}
        if not all(
            self._readers[bit] == 1 and self._enable(self._reading.get(bit)) == enable
            for bit in pins.values()
        ):
            return False
        for port, bit in pins.items():
            block["connections"][port] = self._cells.pop(self._reading[bit])["connections"]["Q"]
        return bool(pins)

    def absorb_inputs(self, block: Cell, ports: str) -> bool:
        """If each input comes from a flip-flop with no enable, the block reads what that one reads."""
        pins = _pins(block, ports)
        if not all(self._enable(self._driving.get(bit)) == HIGH for bit in pins.values()):
            return False
        for port, bit in pins.items():
            name = self._driving[bit]
            block["connections"][port] = source = self._cells[name]["connections"]["DI"]
            self._readers.update(source)
            self._readers[bit] -= 1
            if not self._readers[bit]:
                self._readers.subtract(source)
                del self._cells[name]
        return bool(pins)

    def _enable(self, flip_flop: str | None) -> Bit | None:
        if flip_flop is None or flip_flop not in self._cells:
            return None
        cell = self._cells[flip_flop]
        enables: dict[str, Bit] = {"1": HIGH, "CE": cell["connections"].get("CE", [HIGH])[0]}
        return enables.get(cell["parameters"]["CEMUX"].strip())

    def _is_movable(self, cell: Cell) -> bool:
        """A flip-flop on the one clock with no reset, which starts at zero as the blocks' registers do."""
        if cell["type"] != "TRELLIS_FF":
            return False
        settings = [cell["parameters"][name].strip() for name in ("CLKMUX", "LSRMUX", "REGSET")]
        wires = cell["connections"]
        return settings == ["CLK", "LSR", "RESET"] and wires["CLK"] + wires["LSR"] == [self.clock, LOW]


def _pins(cell: Cell, ports: str) -> dict[str, int]:
    """The net on each matching one-bit port that is not tied to a constant."""
    matching = ((port, bits) for port, bits in cell["connections"].items() if re.fullmatch(ports, port))
    return {port: bits[0] for port, bits in matching if bits and isinstance(bits[0], int)}
