"""Compiles each stage of a program to a scheduled netlist, and decides what each passes on.

Stages form one chain. A plane that a later stage taps is carried through the stages between, in their
line buffers. So a skip path is exactly as long as the path beside it, and no two paths can wait on
each other.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

from vqframe.export import ops
from vqframe.export.graph import MAX_REACH, SEGMENT, Program, ProgramBuilder, Stage
from vqframe.export.values import concat
from vqframe.hw.datapath.liveness import Uses, count_uses, live_sources
from vqframe.hw.datapath.lowering import lower
from vqframe.hw.datapath.netlist import Netlist, Node
from vqframe.hw.datapath.schedule import Schedule, schedule
from vqframe.hw.datapath.sums import Adders, Sum
from vqframe.hw.ram import READ_LATENCY
from vqframe.hw.stages.packing import ENDS, Channel, Packing

FULL_RATE_SEGMENTS = 1920 // SEGMENT  # a loop is kept short enough for full rate from this width up
ROWS_BELOW = -1  # an extra plane: channel i is 1 if the row i + 1 below lies in the slice


@dataclass(frozen=True)
class Neighbour:
    """A feed-forward stage's input: a channel of a nearby pixel, meaningless outside the slice."""

    channel: Channel
    dy: int
    dx: int


@dataclass(frozen=True)
class Past:
    """A recurrent stage's input: what it wrote `passes` ago, in this segment or the one on either `side`."""

    channel: Channel
    passes: int
    side: int


@dataclass(frozen=True, eq=False)
class Kernel:
    """A stage's logic. Its output word is `gives`, then `ENDS`, or if recurrent `feedback` and `pass_end`."""

    schedule: Schedule
    takes: Packing
    gives: Packing
    feedback: Packing | None
    interval: int

    @cached_property
    def reach(self) -> tuple[range, range]:
        """The rows and the columns of a feed-forward stage's window."""
        places = [name for name in self.schedule.inputs if isinstance(name, Neighbour | ops.Inside)]
        rows, columns = [0, *(x.dy for x in places)], [0, *(x.dx for x in places)]
        return range(min(rows), max(rows) + 1), range(min(columns), max(columns) + 1)

    @property
    def only_wiring(self) -> bool:
        pointwise = self.reach == (range(1), range(1)) and ops.Column() not in self.schedule.inputs
        return self.feedback is None and pointwise and self.schedule.latency == 0

    @property
    def loop_cycles(self) -> int:
        """From reading the past to the first cycle in which the result can be read back."""
        return max(self.schedule.latency - past_read_cycle(self.interval), READ_LATENCY) + 1


def past_read_cycle(interval: int) -> int:
    """Late enough that the previous segment's past, one pixel earlier, arrives no sooner than cycle 0."""
    return max(interval - READ_LATENCY, 0)


@lru_cache(maxsize=8)
def compile_program(program: Program, interval: int) -> tuple[Kernel, ...]:
    """The kernels in order. They are compiled last to first, so that each computes only what is read."""
    spans = {Channel(ROWS_BELOW, i): (0, 1) for i in range(MAX_REACH)}
    for plane, (low, high) in enumerate(program.planes):
        spans |= {
            Channel(plane, i): span for i, span in enumerate(zip(low.tolist(), high.tolist(), strict=True))
        }
    everything = Packing(spans)
    needed = everything.only(channel for channel in spans if channel.plane == len(program.stages))
    kernels = []
    for plane, stage in reversed(list(enumerate(program.stages, start=1))):
        if any(channel.plane == plane for channel in needed.spans):
            compiler = _Recurrent if stage.recurrent else _FeedForward
            kernels.append(compiler(everything, stage, plane, interval).compile(needed))
            needed = kernels[-1].takes
        if any(channel.plane == ROWS_BELOW for channel in needed.spans):
            kernels.append(
                _FeedForward(everything, _rows_below(program), ROWS_BELOW, interval).compile(needed)
            )
            needed = kernels[-1].takes
    return tuple(reversed(kernels))


def _rows_below(program: Program) -> Stage:
    """A recurrent stage cannot see where the slice ends, so a stage before it looks ahead."""
    builder = ProgramBuilder(program.input)
    return Stage(concat(builder.inside(dy + 1, 0) for dy in range(MAX_REACH)))


class _Compiler:
    def __init__(self, everything: Packing, stage: Stage, plane: int, interval: int) -> None:
        self.everything, self.stage, self.plane, self.interval = everything, stage, plane, interval
        self.net = Netlist()

    def sample(self, channel: Channel, dy: int, dx: int) -> Node:
        raise NotImplementedError

    def row_inside(self, dy: int) -> Node:
        return self.flag(ops.Inside(dy, 0))

    def column_inside(self, dx: int) -> Node:
        return self.flag(ops.Inside(0, dx))

    def flag(self, name: object) -> Node:
        return self.net.input(name, 0, 1)

    @property
    def column(self) -> Node:
        return self.net.input(ops.Column(), 0, SEGMENT - 1)

    def inside(self, dy: int, dx: int) -> Node:
        one = self.net.constant(1)
        return self.net.both(self.row_inside(dy) if dy else one, self.column_inside(dx) if dx else one)

    def read(self, source: ops.Source, number: int) -> Node:
        match source:
            case ops.Tap(plane, dy, dx):
                return self.net.both(self.inside(dy, dx), self.sample(Channel(plane, number), dy, dx))
            case ops.Inside(dy, dx):
                return self.inside(dy, dx)
        return self.column

    def own(self, packing: Packing) -> set[int]:
        return {channel.number for channel in packing.spans if channel.plane == self.plane}

    def fields(self, uses: Uses, *packings: Packing) -> list[tuple[Node, int]]:
        """The stage's own channels computed, and all others carried through."""
        computed = lower(self.net, self.stage, uses, self.read, self.interval)
        return [
            (computed[channel.number] if channel.plane == self.plane else self.sample(channel, 0, 0), width)
            for packing in packings
            for channel, width in packing.widths.items()
        ]


class _FeedForward(_Compiler):
    def compile(self, gives: Packing) -> Kernel:
        fields = self.fields(count_uses(self.stage, self.own(gives)), gives)
        ends = self.net.input("ends", 0, (1 << ENDS.size) - 1)
        timed = schedule(self.net.join([*fields, (ends, ENDS.size)]))
        takes = self.everything.only(name.channel for name in timed.inputs if isinstance(name, Neighbour))
        return Kernel(timed, takes, gives, None, self.interval)

    def sample(self, channel: Channel, dy: int, dx: int) -> Node:
        return self.net.input(Neighbour(channel, dy, dx), *self.everything.spans[channel])


class _Recurrent(_Compiler):
    """Pass c of a line computes column c of every segment, so each tap is a whole number of passes old."""

    def compile(self, gives: Packing) -> Kernel:
        fed_back: set[int] = set()
        while True:
            uses = count_uses(self.stage, self.own(gives) | fed_back)
            sources = live_sources(uses)
            tapped = {Channel(op.plane, number) for op, number in sources if isinstance(op, ops.Tap)}
            feedback = self.everything.only(channel for channel in tapped if channel.plane == self.plane)
            if self.own(feedback) == fed_back:
                break
            fed_back = self.own(feedback)
        below = {
            Channel(ROWS_BELOW, op.dy - 1) for op, _ in sources if isinstance(op, ops.Inside) and op.dy > 0
        }
        self.takes = self.everything.only(x for x in {*tapped, *below, *gives.spans} if x.plane != self.plane)
        output = self.net.join([*self.fields(uses, gives, feedback), (self.flag("pass_end"), 1)])
        timed = schedule(output, FULL_RATE_SEGMENTS * self.interval + past_read_cycle(self.interval) - 1)
        return Kernel(timed, self.takes, gives, feedback, self.interval)

    def sample(self, channel: Channel, dy: int, dx: int) -> Node:
        net = self.net
        if channel.plane != self.plane:
            pixel = net.input(
                "pixel", 0, (1 << self.takes.bits) - 1, READ_LATENCY, movable=True, from_ram=True
            )
            return net.field(pixel, self.takes.offsets[channel], *self.takes.spans[channel])

        def past(side: int) -> Node:
            cycle = past_read_cycle(self.interval) + READ_LATENCY + side * self.interval
            name = Past(channel, (side - dy) * SEGMENT - dx, side)
            return net.input(name, *self.everything.spans[channel], cycle, from_ram=True)

        if dx >= 0:
            return net.select(net.at_least(self.column, SEGMENT - dx), past(1), past(0))
        return net.select(net.at_least(self.column, -dx), past(0), past(-1) if dy else net.constant(0))

    def row_inside(self, dy: int) -> Node:
        return self.sample(Channel(ROWS_BELOW, dy - 1), 0, 0) if dy > 0 else super().row_inside(dy)

    def column_inside(self, dx: int) -> Node:
        net, one = self.net, self.net.constant(1)
        if dx < 0:
            return net.select(self.flag("first_segment"), net.at_least(self.column, -dx), one)
        spare = Adders(net).node(Sum.of(net.input("last_column", 0, SEGMENT - 1)) - Sum.of(self.column))
        elsewhere = net.select(self.flag("next_to_last_segment"), net.at_least(spare, dx - SEGMENT), one)
        return net.select(self.flag("last_segment"), net.at_least(spare, dx), elsewhere)
