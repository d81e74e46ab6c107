"""The Amaranth expression behind each kind of netlist node."""

from collections.abc import Sequence
from itertools import groupby

from amaranth import Cat, Const, Mux, Value
from vqframe.export.ops import LOG_STEPS_PER_OCTAVE


def bit_field(x: Value, start: int, count: int) -> Value:
    """Bits of the two's complement form, which may lie beyond the width of `x`."""
    present = x[min(start, len(x)) : start + count]
    missing = count - len(present)
    if not missing:
        return present
    return Cat(present, x[-1].replicate(missing) if x.shape().signed else Const(0, missing))


def shifted_sum(low: Value, high: Value, shift: int, subtract: bool) -> Value:
    """`low ± (high << shift)`. The bits below `shift` bypass the adder."""
    upper = low.shift_right(shift) if shift else low
    total = upper - high if subtract else upper + high
    if not shift:
        return total
    joined = Cat(bit_field(low, 0, shift), total)
    return joined.as_signed() if total.shape().signed else joined


def sum_with_carry(x: Value, y: Value, carry: Value, subtract: bool) -> Value:
    """`x ± (y + carry)` on one carry chain: an extra low bit makes the carry or the borrow."""
    left = Cat(Const(0, 1) if subtract else carry, x)
    widened = left.as_signed() if x.shape().signed else left
    return (widened - Cat(carry, y) if subtract else widened + Cat(carry, y)).shift_right(1)


def at_least(x: Value, limit: int) -> Value:
    """`x >= limit` as plain logic, which is smaller and faster than a carry chain."""
    if x.shape().signed:
        x, limit = Cat(x[:-1], ~x[-1]), limit + (1 << len(x) - 1)
    if not 0 < limit < 1 << len(x):
        return Const(limit <= 0, 1)
    start = (limit & -limit).bit_length() - 1
    result: Value | None = None
    for is_set, run in groupby(limit >> bit & 1 for bit in range(start, len(x))):
        field = x[start : start + len(list(run))]
        start += len(field)
        if result is None:
            result = field.all()
        else:
            result = field.all() & result if is_set else field.any() | result
    return Value.cast(result)


def table(index: Value, entries: Sequence[int], bits: int) -> Value:
    """The low `bits` bits of `entries[index]`, each from its own truth table."""
    columns = (sum((entry >> bit & 1) << row for row, entry in enumerate(entries)) for bit in range(bits))
    return Cat(Const(column, len(entries)).bit_select(index, 1) for column in columns)


def logarithm(x: Value) -> Value:
    """`ops.Log`: the highest set bit chooses the exponent and the two bits after it."""
    result = x[:3]
    for top in range(3, len(x)):
        exponent = Const(top - 1)
        result = Mux(x[top], Cat(x[top - LOG_STEPS_PER_OCTAVE.bit_length() + 1 : top], exponent), result)
    return result
