"""Moves flip-flops into the ECP5 block RAMs and multipliers beside them.

Those blocks have registers of their own, which Yosys does not infer. Without them, a block and its
two routes take most of a 148.5 MHz cycle. Every signal keeps its timing in cycles.
"""

import re
from collections import Counter, defaultdict
from typing import Any

Cell = dict[str, Any]  # as in Yosys's JSON: a bit is a net's number, or a constant as a string


def absorb_registers(module: dict[str, Any]) -> Counter[str]:
    """Rewrites a module of a Yosys JSON netlist in place. Returns how many blocks took registers, by kind."""
    netlist, moved = _Netlist(module), Counter[str]()
    for cell in list(module["cells"].values()):
        if cell["type"] == "DP16KD" and netlist.absorb_outputs(
            cell, r"DO[AB]\d+", cell["connections"]["CLKB"]
        ):
            cell["parameters"] |= {"REGMODE_A": "OUTREG", "REGMODE_B": "OUTREG"}
            _connect(cell, OCEA=["1"], OCEB=["1"])
            moved["block_ram_outputs"] += 1
    for cell in list(module["cells"].values()):
        if cell["type"] == "MULT18X18D" and netlist.absorb_outputs(cell, r"P\d+", netlist.clock):
            _clock_multiplier(cell, netlist.clock, "OUTPUT")
            moved["multiplier_outputs"] += 1
    for cell in list(module["cells"].values()):
        if cell["type"] == "MULT18X18D" and netlist.absorb_inputs(cell, r"[AB]\d+"):
            _clock_multiplier(cell, netlist.clock, "INPUTA", "INPUTB")
            moved["multiplier_inputs"] += 1
    return moved


def _connect(cell: Cell, **inputs: list[Any]) -> None:
    cell["connections"] |= inputs
    cell["port_directions"] |= dict.fromkeys(inputs, "input")


def _clock_multiplier(cell: Cell, clock: list[int], *registers: str) -> None:
    cell["parameters"] |= {f"REG_{register}_CLK": "CLK0" for register in registers}
    _connect(cell, CLK0=clock, CE0=["1"], RST0=["0"])


class _Netlist:
    def __init__(self, module: dict[str, Any]) -> None:
        self._cells: dict[str, Cell] = module["cells"]
        self.clock: list[int] = module["ports"]["clk"]["bits"]
        self._readers: dict[int, list[str]] = defaultdict(list)
        for name, port in module["ports"].items():
            for bit in port["bits"]:
                self._readers[bit].append(f"port {name}")
        for name, cell in self._cells.items():
            for port, bits in cell["connections"].items():
                for bit in bits if cell["port_directions"][port] == "input" else ():
                    self._readers[bit].append(name)
        self._plain = {name: cell for name, cell in self._cells.items() if self._is_plain_flip_flop(cell)}
        self._driver = {cell["connections"]["Q"][0]: name for name, cell in self._plain.items()}

    def absorb_outputs(self, block: Cell, ports: str, clock: list[int]) -> bool:
        """If each output that is read goes only to one plain flip-flop, the block drives that one's net."""
        readers = {
            port: self._readers[bit] for port, bit in _pins(block, ports).items() if self._readers[bit]
        }
        if clock != self.clock or not all(len(x) == 1 and x[0] in self._plain for x in readers.values()):
            return False
        for port, (name,) in readers.items():
            block["connections"][port] = self._remove(name)["connections"]["Q"]
        return bool(readers)

    def absorb_inputs(self, block: Cell, ports: str) -> bool:
        """If each input comes from a plain flip-flop, the block reads what those read. Unread ones go."""
        pins = _pins(block, ports)
        if not all(bit in self._driver for bit in pins.values()):
            return False
        for port, bit in pins.items():
            name = self._driver[bit]
            (source,) = block["connections"][port] = self._plain[name]["connections"]["DI"]
            self._readers[source].append("a multiplier")
            # Only the count of readers matters from here on.
            self._readers[bit].pop()
            if not self._readers[bit]:
                self._remove(name)
        return bool(pins)

    def _remove(self, name: str) -> Cell:
        cell = self._cells.pop(name)
        del self._plain[name], self._driver[cell["connections"]["Q"][0]]
        return cell

    def _is_plain_flip_flop(self, cell: Cell) -> bool:
        """On the one clock, with no enable and no reset, and starting at zero as the blocks' registers do."""
        if cell["type"] != "TRELLIS_FF":
            return False
        settings = tuple(cell["parameters"][name].strip() for name in ("CEMUX", "CLKMUX", "LSRMUX", "REGSET"))
        wires = cell["connections"]
        return settings == ("1", "CLK", "LSR", "RESET") and (wires["CLK"], wires["LSR"]) == (
            self.clock,
            ["0"],
        )


def _pins(cell: Cell, ports: str) -> dict[str, int]:
    """The net on each matching one-bit port that is not tied to a constant."""
    matching = ((port, bits) for port, bits in cell["connections"].items() if re.fullmatch(ports, port))
    return {port: bits[0] for port, bits in matching if bits and isinstance(bits[0], int)}
