"""Turns a component into Verilog."""

from amaranth import Value
from amaranth.back import verilog
from amaranth.lib import wiring


def to_verilog(component: wiring.Component, name: str) -> str:
    """Module `name`, with `clk`, `rst`, and ports named like `s_axis_tdata`."""
    ports = {
        "_".join(map(str, path)): (Value.cast(value), None)
        for path, _, value in component.signature.flatten(component)
    }
    return str(verilog.convert(component, name=name, ports=ports, emit_src=False))
