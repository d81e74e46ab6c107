"""Turns a component into Verilog."""

import re

from amaranth import Value
from amaranth.back import verilog
from amaranth.lib import wiring

# Amaranth declares empty signals, which nothing uses and Verilator refuses.
_EMPTY_WIRE = re.compile(r"^  wire \[-1:0\] .*;\n", re.MULTILINE)
# It also clears every memory, word by word. `Ram` does not rely on that, and tools read it slowly.
_RAM_CLEARING = re.compile(
    r'(no_rw_check = 1 \*\)\n  \(\* ram_style = "block" \*\)\n  reg .*;\n)'
    r"  initial begin\n(?:    .*\n)+  end\n"
)


def to_verilog(component: wiring.Component, name: str) -> str:
    """Module `name`, with `clk`, `rst`, and ports named like `s_axis_tdata`."""
    ports = {
        "_".join(map(str, path)): (Value.cast(value), None)
        for path, _, value in component.signature.flatten(component)
    }
    text = verilog.convert(component, name=name, ports=ports, emit_src=False)
    return _RAM_CLEARING.sub(r"\1", _EMPTY_WIRE.sub("", text))
