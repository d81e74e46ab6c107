"""Plays the run in the current folder, as the C++ harness does. script.py describes the files."""

import json
from pathlib import Path
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import Event, First

from vqframe.sim.benches.memory_rig import MemoryRig
from vqframe.sim.benches.rig import Problem, Rig

_PROGRESS_CYCLES = 256
_MOST_TRANSFERS_A_PIXEL = 7  # one on each channel


class Player:
    def __init__(self, dut: Any) -> None:
        stalls = np.fromfile("stalls.bin", np.uint16).tolist()
        self.rig = (MemoryRig if hasattr(dut, "m_axi_awvalid") else Rig)(dut, stalls)
        self.stimulus = np.fromfile("stimulus.bin", np.uint64)
        self.rig.most_transfers = _MOST_TRANSFERS_A_PIXEL * len(self.stimulus)
        self.dumps = b""
        self.problems: list[str] = []
        self.stopped = Event()

    def stop(self, problem: Problem) -> None:
        self.problems.append(str(problem))
        self.stopped.set()

    async def play(self, script: str) -> None:
        for line in script.splitlines():
            name, *numbers = line.split()
            await self._step(name, *map(int, numbers))

    async def _step(self, name: str, a: int = 0, b: int = 0, c: int = 0) -> None:
        match name, self.rig:
            case "patience", rig:
                rig.patience = a
            case "size", rig:
                rig.dut.width.value, rig.dut.height.value, rig.dut.slice_rows.value = a, b, c
            case "send", rig:
                rig.send(self.stimulus[:a])
                self.stimulus = self.stimulus[a:]
            case "taken", rig:
                await rig.until(lambda: rig.taken.count >= a)
            case "given", rig:
                await rig.until(lambda: rig.given.count >= a)
            case "idle", rig:
                await rig.idle(a)
            case "reset", rig:
                await rig.reset()
            case "write", MemoryRig() as rig:
                await rig.lite.write_dword(a, b)
            case "poll", MemoryRig() as rig:
                await rig.poll(a, b)
            case "dump", MemoryRig() as rig:
                self.dumps += rig.ram.read(a, b)
            case _:
                raise ValueError(f"unknown step: {name}")

    async def show_progress(self) -> None:
        while True:
            await self.rig.idle(_PROGRESS_CYCLES)
            Path("progress").write_text(str(self.rig.taken.count + self.rig.given.count))

    def report(self) -> None:
        rig = self.rig
        beats = rig.received()
        if len(beats) < rig.given.count:
            self.problems.append("the output ended in a line without tlast")
        report = {"problems": self.problems, "first_in": rig.taken.first, "last_out": rig.given.last}
        if isinstance(rig, MemoryRig):
            report |= {
                "last_write": rig.acknowledged.last,
                "first_read": rig.requested.first,
                "bytes_written": rig.written.count * rig.word_bytes,
                "bytes_read": rig.fetched.count * rig.word_bytes,
            }
        beats.tofile("output.bin")
        Path("memory.bin").write_bytes(self.dumps)
        Path("report.json").write_text(json.dumps(report))


@cocotb.test()
async def playback(dut: Any) -> None:
    player = Player(dut)
    player.rig.on_problem = player.stop
    await player.rig.start()
    cocotb.start_soon(player.show_progress())
    playing = cocotb.start_soon(player.play(Path("script.txt").read_text()))
    await First(playing.complete, player.stopped.wait())
    player.report()
