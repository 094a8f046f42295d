"""The thread that runs one cell, so that no channel waits for another's instruments."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from rig.control.channel import Channel
from rig.control.recording.recorder import Recorder
from rig.control.steps.engine import Version
from rig.errors import RigError
from rig.instruments.roles import Bench
from rig.journal.folder import Command, Folder
from rig.journal.position import ACCEPTED_IN, LIVE
from rig.journal.store import Journal, StoredCell
from rig.protection import Fault
from rig.simulation.bench import SimulatedBench
from rig.simulation.cell import stand_in_cell

if TYPE_CHECKING:
    from rig.instruments.station import Station

TICK_LIMIT_S = 3.5  # a longer silence is a hang
SLOW_CALL_LIMIT_S = 25.0  # connecting, changing mode and switching off retry and pause
SIMULATION_COMMIT_S = 0.2

Order = Callable[[Channel], None]


def _version(cell: StoredCell, number: int) -> Version:
    stored = cell.versions[number - 1]
    return Version(number, stored.protocol(), stored.cycles)


class Worker(threading.Thread):
    """Lives for as long as its cell is recorded or has orders. `station` is None for the simulator."""

    def __init__(self, cell: StoredCell, recorder: Recorder, station: "Station | None", holder: str) -> None:
        super().__init__(name=cell.entry.name, daemon=True)
        self.cell = cell
        self.orders: deque[tuple[Order, Path | None]] = deque()
        self.deadline_s = inf
        self._recorder = recorder
        self._station = station
        self._holder = holder
        self._held = ExitStack()
        self._claimed = False
        running = newest = _version(cell, cell.position.protocol_version)
        if running.number < len(cell.versions):
            newest = _version(cell, len(cell.versions))
        self._simulator: SimulatedBench | None = None
        self._bench: Bench
        if station:
            self._bench = station.bench(cell.entry.channel)
        else:
            first = _version(cell, 1) if running.number > 1 else running
            self._bench = self._simulator = SimulatedBench(
                first.protocol.rated_capacity_ah,
                seed=cell.entry.seed,
                speed=cell.entry.speed,
                state=cell.position.simulation,
                cell=stand_in_cell(first.protocol, cell.entry.seed),
            )
        self._channel = Channel(
            running.protocol,
            cell.position,
            self._bench,
            cycles=running.cycles,
            accelerated=station is None,
            before_call=self._extend_deadline,
            newest=newest,
        )

    def obey(self, command: Command, path: Path | None = None) -> None:
        """An amendment is read here, in the caller's thread, so that the cell's never waits for the disk."""
        if command.action == "amend":
            with Journal(Folder(self._holder).journal_file) as journal:
                stored = journal.cell(self.name)
            newest = _version(stored, len(stored.versions))
            self.orders.append((lambda channel: channel.amend(newest), path))
        else:
            self.orders.append((lambda channel: self._command(channel, command), path))

    def halt(self, fault: Fault, *, latch: bool) -> None:
        """A cell that is only being watched after a trip is let go."""

        def order(channel: Channel) -> None:
            if channel.position.state in LIVE:
                (channel.trip if latch else channel.interrupt)(fault)
            elif channel.position.state == "tripped":
                channel.end_watch(fault.message)

        self.orders.append((order, None))

    def run(self) -> None:
        with self._held:
            try:
                self._serve()
            except Exception as error:
                self._channel.trip(Fault("software_error", f"{type(error).__name__}: {error}"))
                self._channel.release()
                logging.exception("%s failed", self.name)  # only now, since the log is on the disk
            self._extend_deadline(slow=True)
        self._save()

    def _serve(self) -> None:
        channel, position, simulator = self._channel, self.cell.position, self._simulator
        saved_elapsed_s, commit_at_s = position.elapsed_s, 0.0
        while position.recording or self.orders:
            now_s = time.monotonic()
            self.deadline_s = now_s + TICK_LIMIT_S
            if self.orders:
                order, path = self.orders.popleft()
                order(channel)
                self._save(path)
                continue
            state = position.state
            if simulator:
                simulator.hurry = state != "paused"  # a pause at full speed would fill the disk
            channel.tick()
            if (
                position.recording
                and now_s >= commit_at_s
                and (position.elapsed_s, position.state) != (saved_elapsed_s, state)
            ):
                self._save()
                saved_elapsed_s = position.elapsed_s
                commit_at_s = time.monotonic() + SIMULATION_COMMIT_S if simulator else 0.0

    def _command(self, channel: Channel, command: Command) -> None:
        if command.action in ("resume", "recover") and channel.position.state in ACCEPTED_IN[command.action]:
            # A paused cell stays with whoever started it.
            if command.action == "resume" and channel.position.state != "paused":
                channel.position.owner_pid = command.owner_pid
            if self._simulator and command.speed:
                self._simulator.speed = command.speed
            # There is no real cell to watch, but a simulation in real time shows what a rig would do.
            channel.after_halt.watches_after_a_trip = not self._simulator or self._simulator.speed == 1
            try:
                self._claim()
            except RigError as error:
                channel.interrupt(Fault("cannot_start", str(error)))
                return
        channel.command(command.action, command.text)

    def _claim(self) -> None:
        if self._station and not self._claimed:
            from rig.instruments.claims import claim

            self._extend_deadline(slow=True)
            self._held.enter_context(claim(self._station.rig, self.cell.entry.channel, self._holder))
            self._held.callback(self._bench.close)
            self._claimed = True

    def _save(self, command_file: Path | None = None) -> None:
        if self._simulator:
            self.cell.position.simulation = self._simulator.state()
        done = [command_file] if command_file else []
        self._recorder.add(self.cell.id, self._channel.take_batch(), done, wake=not self._simulator)
        if self._simulator:  # it must not run ahead of the disk
            self.deadline_s = inf
            self._recorder.flush()

    def _extend_deadline(self, slow: bool) -> None:
        self.deadline_s = time.monotonic() + (SLOW_CALL_LIMIT_S if slow else TICK_LIMIT_S)
