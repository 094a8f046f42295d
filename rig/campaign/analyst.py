"""The analyst process: turns finished operations into estimates and HDF5, and sends alerts.

It may lag or crash without harm. All that it needs to catch up is in the journal.
"""

import logging
import sys
import time
from contextlib import ExitStack

from analysis.datasets.record import Floats
from analysis.fleets.gathering import fleet_for, gather, merged
from analysis.fleets.sources import CellSeries
from analysis.methods import Pick, pick_method
from analysis.rul.series import ageing_series
from analysis.system.errors import DataError
from analysis.system.processes import give_way_to_the_controller
from analysis.tracking import CellTracker, Estimate
from rig.campaign.alerts import is_alerted, send_alert
from rig.campaign.cellfile import CellFile
from rig.campaign.results import Results
from rig.errors import RigError
from rig.journal.folder import Folder
from rig.journal.position import Event
from rig.journal.store import Journal, StoredCell

POLL_S = 0.2
OPERATIONS_A_TURN = 8  # so that one cell's backlog holds up no other
PICKED_METHODS_WAIT_S = 60.0
ALERT_RETRY_S = 60.0


class CellAnalyst:
    def __init__(self, folder: Folder, journal: Journal, results: Results, cell: StoredCell) -> None:
        self.entry = entry = cell.entry
        self._journal, self._results, self._id = journal, results, cell.id
        self._file = CellFile(folder, journal, results, cell)
        self._missing: list[str] = []
        self._fleet = self._read_fleet(folder.read_manifest().simulated)
        self.tracker = CellTracker(
            entry.rated_capacity_ah, entry.end_of_life_ah, methods=self._pick_methods()
        )
        stored = {
            number: Estimate.from_json(text) for number, text in results.default_estimates(cell.id).items()
        }
        self.tracker.restore(stored.values())
        self._estimated = max((number for number, e in stored.items() if e.after == "discharge"), default=0)

    def catch_up(self, cell: StoredCell, neighbours: list["CellAnalyst"]) -> bool:
        """Do a share of what is waiting. Returns whether more is."""
        closed = cell.position.operation.number - 1
        if self._estimated < closed:
            self._log_what_is_missing(cell)
            self._estimate(closed, neighbours)
        behind = self._estimated < closed
        if behind or not self._file.is_complete(cell):
            ended = not behind and not cell.position.recording
            for estimate in self.tracker.wait(PICKED_METHODS_WAIT_S) if ended else self.tracker.collect():
                self._results.add_estimate(self._id, None, estimate.to_json())
            self._file.update(cell, self._estimated)
        return behind

    def _read_fleet(self, simulated: bool) -> list[Floats]:
        """A source may have been moved since the cell was started. The others still count."""
        cells: list[CellSeries] = []
        for source in self.entry.fleet:
            try:
                cells = merged(cells, gather(source, logging.warning))
            except (DataError, OSError) as error:
                self._missing.append(f"Forecasts go on without part of the fleet: {error}")
        return fleet_for(None, cells, simulated, logging.warning)

    def _pick_methods(self) -> list[Pick]:
        picks = []
        for method in self.entry.methods:
            try:
                picks.append(pick_method(method))
            except (DataError, OSError) as error:
                self._missing.append(f"A picked method is left out: {error}")
        return picks

    def _log_what_is_missing(self, cell: StoredCell) -> None:
        """Once, and only when it affects an estimate."""
        while self._missing:
            message, p = self._missing.pop(0), cell.position
            if all((e.cell, e.message) != (self.entry.name, message) for e in self._journal.events()):
                self._journal.add_event(Event(p.utc_s, p.elapsed_s, "warning", "analysis", message), cell.id)

    def _estimate(self, closed: int, neighbours: list["CellAnalyst"]) -> None:
        alike = [
            n
            for n in neighbours
            if n is not self and n.entry.rated_capacity_ah == self.entry.rated_capacity_ah
        ]
        series = [ageing_series(neighbour.tracker.history.cycles) for neighbour in alike]
        self.tracker.fleet = [*self._fleet, *(capacity_ah for capacity_ah in series if len(capacity_ah))]
        up_to = min(closed, self._estimated + OPERATIONS_A_TURN)
        for entry in self._journal.operations(self._id, self._estimated, up_to):
            operation = self._file.make(entry)
            try:
                if estimate := self.tracker.add(operation):
                    self._results.add_estimate(self._id, entry.number, estimate.to_json())
            except Exception:  # the samples matter more than any estimate
                logging.exception("no estimate for operation %d of %s", entry.number, self.entry.name)
            self._estimated = entry.number


class Analyst:
    def __init__(self, folder: Folder, journal: Journal, results: Results) -> None:
        self._folder, self._journal, self._results = folder, journal, results
        self._cells: dict[int, CellAnalyst] = {}
        self._alert_variables = folder.read_manifest().alert_variables
        self._alerts_due_s = 0.0
        self._last_event = results.last_alerted()

    def run(self) -> None:
        """Until the campaign's other processes have ended, and all that they left is done."""
        with ExitStack() as trackers:
            while True:
                supervised = self._folder.pid("controller") or self._folder.pid("guard")
                self._send_alerts()
                cells = [
                    cell for cell in self._journal.cells() if cell.position.elapsed_s and not cell.compacted
                ]
                for cell in cells:
                    if cell.id not in self._cells or self._cells[cell.id].entry != cell.entry:
                        self._cells[cell.id] = CellAnalyst(self._folder, self._journal, self._results, cell)
                        trackers.enter_context(self._cells[cell.id].tracker)
                neighbours = list(self._cells.values())
                behind = [self._cells[cell.id].catch_up(cell, neighbours) for cell in cells]
                if not any(behind):
                    if not supervised:
                        return
                    time.sleep(POLL_S)

    def _send_alerts(self) -> None:
        if not self._alert_variables or time.monotonic() < self._alerts_due_s:
            return
        for event in self._journal.events(self._last_event):
            if is_alerted(event):
                if not send_alert(self._alert_variables, self._folder.path.name, event):
                    logging.error("an alert could not be sent: %s", event.message)
                    self._alerts_due_s = time.monotonic() + ALERT_RETRY_S
                    return
                self._results.set_last_alerted(event.id)
            self._last_event = event.id


def main() -> None:
    logging.basicConfig(format="%(asctime)s analyst: %(message)s")
    give_way_to_the_controller()
    folder = Folder(sys.argv[1])
    try:
        with (
            folder.acting_as("analyst", wait_s=1),
            Journal(folder.journal_file) as journal,
            Results(folder.estimates_file, create=True) as results,
        ):
            Analyst(folder, journal, results).run()
    except RigError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
