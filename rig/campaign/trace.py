"""A cell's voltage, current and temperature over any span, thinned for a screen, in bounded memory.

The whole record is kept as the lowest and highest values of a fixed number of time buckets, so no spike is
lost. Samples themselves are kept only for the newest hours, and for the span that was last zoomed into.
"""

import threading
from collections.abc import Iterator
from datetime import datetime
from math import ceil, floor, inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from analysis.datasets import Operation, open_cell
from analysis.datasets.dates import date_of
from analysis.datasets.record import Floats
from analysis.errors import DataError
from rig.campaign.client import Campaign
from rig.campaign.results import stamp
from rig.control.position import LONG_GAP_S

QUANTITIES = ("voltage_v", "current_a", "temperature_c")
BUCKETS = 2**17
RECENT_SAMPLES = 2**15
OPERATIONS_A_VISIT = 16  # the analyst cannot write while the file is open here
JOURNAL_SPAN_S = 20_000.0  # read at a time
_SAME_S = 1e-4  # the file's times and the journal's differ by rounding


class Samples(NamedTuple):
    time_s: Floats  # since the record began
    values: Floats  # a row for each of QUANTITIES

    def between(self, after_s: float, until_s: float) -> "Samples":
        first, last = np.searchsorted(self.time_s, (after_s, until_s), side="right")
        return Samples(self.time_s[first:last], self.values[:, first:last])


_NONE = Samples(np.empty(0), np.empty((len(QUANTITIES), 0)))


class _Place(NamedTuple):
    """Where an operation lies on the record's time axis."""

    offset_s: float
    end_s: float


def read_operations(file: Path, first: int = 0, stop: int | None = None) -> Iterator[Operation]:
    """A file's operations by index, read a few at a time so that a running campaign can go on writing."""
    while stop is None or first < stop:
        with open_cell(file) as record:
            batch = record.operations[first : min(first + OPERATIONS_A_VISIT, stop or 2**62)]
        yield from batch
        if len(batch) < OPERATIONS_A_VISIT:
            return
        first += len(batch)


class Trace:
    """The series of an HDF5 file; with `campaign`, also what its journal holds beyond the file.

    `view` reads nothing from disk, and may be called while one other thread is in any other method.
    """

    def __init__(self, file: str | Path, campaign: Campaign | None = None) -> None:
        self.file, self.campaign = Path(file), campaign
        self.end_s = -inf
        self.discharge_ends_s: list[float] = []
        self._places: list[_Place] = []
        self._stamp = ""
        self._journal_read_s = 0.0
        self._origin: datetime | None = None
        self._gap_s = LONG_GAP_S
        self._lock = threading.Lock()
        self._bucket_s = 1.0
        self._low = np.full((len(QUANTITIES), BUCKETS), np.nan, dtype=np.float32)
        self._high = self._low.copy()
        self._filled = np.zeros(BUCKETS, dtype=bool)
        self._recent = _NONE
        self._detail, self._detail_span_s = _NONE, (inf, -inf)

    def refresh(self) -> bool:
        """Take in what has been recorded since the last call. Returns whether there was any."""
        before_s = self.end_s
        try:
            if not self.campaign or stamp(self.file) != self._stamp:
                self._read_file()
        except DataError:
            if not self.campaign:  # a campaign's file may be under repair, and its journal has it all
                raise
        if self.campaign:
            newest_s = next(c.elapsed_s for c in self.campaign.status().channels if c.cell == self.file.stem)
            for samples in self._journal(max(self.end_s, self._journal_read_s), newest_s):
                self._add(samples)
            self._journal_read_s = newest_s
        return self.end_s > before_s

    def samples(self, start_s: float = -inf, end_s: float = inf) -> Iterator[Samples]:
        """Every sample between two times, in pieces, from disk."""
        after_s, ends_s = start_s - _SAME_S, [place.end_s for place in self._places]
        first, last = map(int, np.searchsorted(ends_s, (start_s, end_s)))
        places = self._places[first : last + 1]
        operations = read_operations(self.file, first, first + len(places))
        for place, operation in zip(places, operations, strict=False):
            yield _samples_of(operation, place.offset_s).between(after_s, end_s)
        filed_s = ends_s[-1] + _SAME_S if ends_s else 0.0
        yield from self._journal(max(after_s, filed_s), min(end_s, self.end_s + _SAME_S))

    def needs_detail(self, start_s: float, end_s: float, columns: int) -> bool:
        """Whether `view` would be sharper after `load_detail`."""
        return self._is_close(start_s, end_s, columns) and self._held(start_s, end_s) is None

    def load_detail(self, start_s: float, end_s: float) -> None:
        margin_s = max(end_s - start_s, 10 * self._gap_s)
        span_s = (start_s - margin_s, min(end_s + margin_s, self.end_s))
        detail = _joined(*self.samples(*span_s))
        with self._lock:
            self._detail, self._detail_span_s = detail, span_s

    def view(self, start_s: float, end_s: float, columns: int) -> Samples:
        """About two points for each of `columns`, among them every extreme. NaN marks a gap in the record."""
        step_s = max(end_s - start_s, _SAME_S) / columns
        with self._lock:
            held = self._held(start_s, end_s) if self._is_close(start_s, end_s, columns) else None
            if held is None:
                first = max(floor((start_s - self._gap_s) / self._bucket_s), 0)
                last = max(ceil((end_s + self._gap_s) / self._bucket_s), 0)
                filled = first + np.flatnonzero(self._filled[first:last])
                time_s = np.minimum((filled + 0.5) * self._bucket_s, self.end_s)
                low, high = self._low.take(filled, axis=1), self._high.take(filled, axis=1)
                return _envelope(time_s, low, high, step_s, self._gap_s + self._bucket_s)
        time_s, values = held.between(start_s - self._gap_s, end_s + self._gap_s)
        if len(time_s) <= 2 * columns:
            return _broken(time_s, values, np.flatnonzero(np.diff(time_s) > self._gap_s) + 1)
        return _envelope(time_s, values, values, step_s, self._gap_s)

    def _is_close(self, start_s: float, end_s: float, columns: int) -> bool:
        return (end_s - start_s) / columns < self._bucket_s

    def _held(self, start_s: float, end_s: float) -> Samples | None:
        recent, (detail_start_s, detail_end_s) = self._recent, self._detail_span_s
        if len(recent.time_s) < RECENT_SAMPLES or start_s >= recent.time_s[0]:
            return recent
        if detail_start_s <= start_s and end_s <= detail_end_s:
            return self._detail
        if detail_start_s <= start_s and recent.time_s[0] <= detail_end_s:
            return _joined(self._detail, recent.between(detail_end_s + _SAME_S, inf))
        return None

    def _read_file(self) -> None:
        seen = stamp(self.file)
        for operation in read_operations(self.file, len(self._places)):
            if self.campaign and operation.attrs.get("provisional"):
                self._add(_samples_of(operation, float(operation.attrs["start_s"])))
                if any(self._journal(self.end_s - 1, self.end_s + 1)):
                    break  # it is rewritten if the campaign resumes; only a compacted one needs it
            before_s = self._places[-1].end_s if self._places else 0.0
            offset_s = self._offset_s(operation, before_s)
            samples = _samples_of(operation, offset_s)
            if "start_s" not in operation.attrs:  # other cyclers log at any interval
                self._gap_s = max(self._gap_s, 1.5 * float(np.diff(samples.time_s).max(initial=0)))
            self._places.append(_Place(offset_s, float(samples.time_s.max(initial=before_s))))
            if operation.type == "discharge":
                self.discharge_ends_s.append(self._places[-1].end_s)
            self._add(samples)
        self._stamp = seen

    def _offset_s(self, operation: Operation, before_s: float) -> float:
        if "start_s" in operation.attrs:
            return float(operation.attrs["start_s"])
        start = date_of(operation.time)
        self._origin = self._origin or start
        dated_s = (start - self._origin).total_seconds() if start and self._origin else 0.0
        return max(dated_s, before_s + 2 * _SAME_S)

    def _journal(self, after_s: float, until_s: float) -> Iterator[Samples]:
        while self.campaign and after_s < until_s:
            columns = self.campaign.samples(self.file.stem, after_s, min(after_s + JOURNAL_SPAN_S, until_s))
            if len(columns["elapsed_s"]):
                yield Samples(columns["elapsed_s"], np.array([columns[name] for name in QUANTITIES]))
            after_s += JOURNAL_SPAN_S

    def _add(self, samples: Samples) -> None:
        time_s, values = samples = samples.between(self.end_s + _SAME_S, inf)
        if not len(time_s):
            return
        with self._lock:
            while time_s[-1] >= self._bucket_s * BUCKETS:
                self._widen_buckets()
            numbers = (time_s / self._bucket_s).astype(np.int64)
            firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
            buckets = numbers[firsts]
            for kept, pick in ((self._low, np.fmin), (self._high, np.fmax)):
                kept[:, buckets] = pick(kept[:, buckets], pick.reduceat(values, firsts, axis=1))
            self._filled[buckets] = True
            recent = _joined(self._recent, samples)
            self._recent = Samples(recent.time_s[-RECENT_SAMPLES:], recent.values[:, -RECENT_SAMPLES:])
            self.end_s = float(time_s[-1])

    def _widen_buckets(self) -> None:
        half = BUCKETS // 2
        for kept, pick in ((self._low, np.fmin), (self._high, np.fmax)):
            kept[:, :half] = pick(kept[:, ::2], kept[:, 1::2])
            kept[:, half:] = np.nan
        self._filled[:half] = self._filled[::2] | self._filled[1::2]
        self._filled[half:] = False
        self._bucket_s *= 2


def _samples_of(operation: Operation, offset_s: float) -> Samples:
    if operation.type == "impedance":
        return _NONE
    values = np.array(
        [operation.voltage_v.real, operation.current_a.real, operation.temperature_c.real], float
    )
    values[np.abs(values) > 1e30] = np.nan
    time_s = operation.time_s.real
    if not (timed := np.abs(time_s) < 1e12).all():
        time_s, values = time_s[timed], values[:, timed]
    return Samples(np.maximum.accumulate(np.maximum(time_s, 0)) + offset_s, values)


def _joined(*pieces: Samples) -> Samples:
    times_s, values = zip(_NONE, *pieces, strict=True)
    return Samples(np.concatenate(times_s), np.concatenate(values, axis=1))


def _envelope(time_s: Floats, low: np.ndarray, high: np.ndarray, step_s: float, gap_s: float) -> Samples:
    if not len(time_s):
        return _NONE
    # Columns are counted from time zero, so that a pan does not make the line shimmer.
    firsts = np.flatnonzero(np.diff(np.floor(time_s / step_s), prepend=-inf))
    lasts = np.append(firsts[1:], len(time_s)) - 1
    lowest, highest = np.fmin.reduceat(low, firsts, axis=1), np.fmax.reduceat(high, firsts, axis=1)
    falling = np.gradient(lowest + highest, axis=1) < 0 if len(firsts) > 1 else False
    pairs = np.stack([np.where(falling, highest, lowest), np.where(falling, lowest, highest)], axis=2)
    gaps = np.flatnonzero(time_s[firsts[1:]] - time_s[lasts[:-1]] > gap_s) + 1
    times_s = np.column_stack([time_s[firsts], time_s[lasts]]).ravel()
    return _broken(times_s, pairs.reshape(len(QUANTITIES), -1).astype(float), 2 * gaps)


def _broken(time_s: Floats, values: Floats, before: np.ndarray) -> Samples:
    return Samples(np.insert(time_s, before, time_s[before - 1]), np.insert(values, before, np.nan, axis=1))
