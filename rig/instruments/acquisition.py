"""One continuous analog-input task for all the channels of a chassis, averaged to one value a second."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import Any, Protocol

import nidaqmx
import numpy as np
from nidaqmx import constants
from nidaqmx.stream_readers import AnalogMultiChannelReader
from nidaqmx.system.watchdog import DOExpirationState, WatchdogTask
from numpy.typing import NDArray

from rig.errors import InstrumentError, RigError
from rig.instruments.daq import (
    NO_WATCHDOG,
    UNKNOWN_DEVICE,
    WATCHDOG_EXPIRED,
    Device,
    NiRelay,
    discard,
    error_code,
    ni_errors,
)
from rig.instruments.schema import Input, Relay, TemperatureInput

READS_A_SECOND = 4
BUFFER_S = 30
START_WAIT_S = 8.0
REBUILD_PAUSE_S = 0.5
THERMOCOUPLE_RANGE_C = (-50.0, 200.0)
_WIRING = {"default": "DEFAULT", "differential": "DIFF", "rse": "RSE", "nrse": "NRSE"}
_ADC_TIMING = {
    "high-speed": "HIGH_SPEED",
    "high-resolution": "HIGH_RESOLUTION",
    "best-50hz": "BEST_50_HZ_REJECTION",
    "best-60hz": "BEST_60_HZ_REJECTION",
}


class Listener(Protocol):
    def on_second(self, clock_s: float, means: dict[str, float]) -> None:
        """`means` holds volts, or °C from a thermocouple, by terminal in lower case."""

    def on_fault(self, error: RigError, *, again: bool) -> None: ...


def _is_thermocouple(spec: Input) -> bool:
    return isinstance(spec, TemperatureInput) and spec.volts_per_c is None


def _range(spec: Input) -> tuple[float, float]:
    return THERMOCOUPLE_RANGE_C if _is_thermocouple(spec) else (-spec.full_scale_v, spec.full_scale_v)


def average(samples: NDArray[np.float64], ranges: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each row's mean, or NaN where samples out of the row's range would be hidden in a plausible one."""
    low, high = ranges.T
    with np.errstate(invalid="ignore", over="ignore"):
        least, most = samples.min(axis=1), samples.max(axis=1)
        honest = ((least > low) & (most < high)) | (least >= high) | (most <= low)
        return np.where(honest, samples.mean(axis=1), np.nan)


class Acquisition:
    """Runs while anyone listens, and rebuilds its tasks after any fault."""

    def __init__(self, device: Device, inputs: Sequence[Input], relays: Sequence[Relay]) -> None:
        self._device, self._relays = device, relays
        self._inputs = {spec.input.casefold(): spec for spec in inputs}
        self._ranges = np.array([_range(spec) for spec in self._inputs.values()])
        self._listeners: list[Listener] = []
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._running = False
        self._attempts = 0
        self._fault: RigError | None = None
        self._identity = ""
        self._attended = False
        self._clock_s = 0.0
        self._clock_read_at = 0.0

    def listen(self, listener: Listener) -> str:
        """Start the task unless it runs. Returns the chassis's identity. The listener stays on failure."""
        with self._changed:
            if listener not in self._listeners:
                self._listeners.append(listener)
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name=self._device.name, daemon=True)
                self._thread.start()
            self._attended, attempts = True, self._attempts
            self._changed.wait_for(lambda: self._running or self._attempts > attempts, START_WAIT_S)
            if self._running:
                return self._identity
            kind = type(self._fault) if self._fault else InstrumentError
            raise kind(str(self._fault or f"{self._device.name} does not start measuring"))

    def leave(self, listener: Listener) -> None:
        with self._changed:
            if listener in self._listeners:
                self._listeners.remove(listener)
            self._changed.notify_all()
            # The next holder of the chassis must find it free.
            self._changed.wait_for(lambda: self._listeners or self._thread is None, START_WAIT_S)

    def attend(self) -> None:
        """Say that someone is acting on the readings. The watchdog is fed only then."""
        self._attended = True

    def _run(self) -> None:
        while True:
            expired = failed_again = False
            with ExitStack() as tasks:
                try:
                    with ni_errors(self._device.name):
                        self._acquire(tasks)
                except Exception as error:  # this thread is the only source of samples, and must live
                    expired, failed_again = error_code(error) in WATCHDOG_EXPIRED, self._fault is not None
                    self._report(error)
            if expired:
                self._reset()
            with self._changed:
                if self._listeners and failed_again:
                    self._changed.wait(REBUILD_PAUSE_S)
                if not self._listeners:
                    self._thread, self._fault = None, None
                    self._changed.notify_all()
                    return

    def _reset(self) -> None:
        """A chassis whose watchdog has expired does nothing until it is reset."""
        with suppress(nidaqmx.errors.Error, RigError):
            self._device.module(self._device.name).reset_device()
            for relay in self._relays:  # lines are now in their power-up state, whatever that means here
                NiRelay(self._device, relay).set_closed(False)

    def _report(self, error: Exception) -> None:
        fault = error if isinstance(error, RigError) else InstrumentError(f"{self._device.name}: {error!r}")
        if error_code(error) == UNKNOWN_DEVICE and not self._identity:
            fault = RigError(str(fault))  # never seen, so misnamed rather than unplugged
        with self._changed:
            for listener in self._listeners:
                listener.on_fault(fault, again=self._fault is not None)
            self._running, self._fault = False, fault
            # An expired watchdog is cured by the reset that follows, so whoever is connecting waits on.
            self._attempts += error_code(error) not in WATCHDOG_EXPIRED
            self._changed.notify_all()

    def _acquire(self, tasks: ExitStack) -> None:
        self._clear_leftovers()
        watchdog = self._start_watchdog(tasks)  # a cDAQ-9185 or 9189 wants it before any other task
        task = self._open(tasks, self._input_task)
        products = self._products()
        for spec in self._inputs.values():
            self._add_input(task, spec, products[spec.input.split("/")[0]])
        task.timing.cfg_samp_clk_timing(
            self._device.spec.rate_hz, sample_mode=constants.AcquisitionType.CONTINUOUS
        )
        rate_hz = float(task.timing.samp_clk_rate)  # NI silently picks the nearest rate that it has
        task.in_stream.input_buf_size = round(rate_hz * BUFFER_S)
        reader = AnalogMultiChannelReader(task.in_stream)
        reader.verify_array_shape = False  # saves a call to the driver on every read
        task.start()
        self._advance_clock(time.monotonic() - self._clock_read_at)
        guard = f"watchdog {self._device.spec.watchdog_s:g} s" if watchdog else "no watchdog"
        modules = ", ".join(f"{name}: {product}" for name, product in products.items())
        with self._changed:
            self._identity, self._running = f"{modules}; {rate_hz:.6g} S/s; {guard}", True
            self._changed.notify_all()
        second = 0
        while (samples := self._read_second(reader, second, rate_hz)) is not None:
            second += 1
            self._deliver(samples)
            if watchdog and self._attended:
                self._attended = False
                watchdog.reset_timer()

    def _read_second(self, reader: Any, second: int, rate_hz: float) -> NDArray[np.float64] | None:
        """None once nobody listens. Seconds differ by a sample where the rate is not a whole number."""
        edges = [round((second + part / READS_A_SECOND) * rate_hz) for part in range(READS_A_SECOND + 1)]
        blocks = []
        for count in (end - start for start, end in pairwise(edges) if end > start):
            with self._changed:
                if not self._listeners:
                    self._running = False
                    return None
            blocks.append(np.empty((len(self._inputs), count)))
            if reader.read_many_sample(blocks[-1], count, timeout=count / rate_hz + 1) != count:
                raise InstrumentError(f"{self._device.name} delivered too few samples")
        return np.hstack(blocks)

    def _advance_clock(self, elapsed_s: float) -> None:
        self._clock_s += elapsed_s if self._clock_s else round(elapsed_s)
        self._clock_read_at = time.monotonic()

    def _deliver(self, samples: NDArray[np.float64]) -> None:
        self._clock_s += 1
        # Seconds read late from the buffer ended before now, and a gap is counted from when they ended.
        self._clock_read_at = min(time.monotonic(), self._clock_read_at + 1.001)
        means = dict(zip(self._inputs, average(samples, self._ranges).tolist(), strict=True))
        with self._changed:
            self._fault = None
            for listener in self._listeners:
                listener.on_second(self._clock_s, means)

    def _input_task(self) -> Any:
        name = f"cellrig-{self._device.name}-inputs"
        return nidaqmx.Task(name, grpc_options=self._device.options(name))

    def _watchdog_task(self) -> Any:
        name = f"cellrig-{self._device.name}-watchdog"
        return WatchdogTask(self._device.name, name, self._device.spec.watchdog_s, self._device.options(name))

    @staticmethod
    def _open(tasks: ExitStack, make: Callable[[], Any]) -> Any:
        task = make()
        tasks.callback(discard, task)
        return task

    def _clear_leftovers(self) -> None:
        """A gRPC server keeps the tasks of a killed controller; opening them by name gets them back."""
        if self._device.spec.server:
            self._input_task().close()
            with suppress(nidaqmx.errors.DaqError):
                self._watchdog_task().close()

    def _start_watchdog(self, tasks: ExitStack) -> Any:
        if not (self._relays and self._device.spec.watchdog_s):
            return None
        try:
            watchdog = self._open(tasks, self._watchdog_task)
            # NI wants a state for every line of a module. Spare lines go low, as they do at power-up.
            modules = dict.fromkeys(relay.line.split("/")[0] for relay in self._relays)
            lines = [line.name for name in modules for line in self._device.module(name).do_lines]
            high = {relay.line.casefold() for relay in self._relays if relay.active_low}
            levels = (
                constants.Level.HIGH if line.casefold() in high else constants.Level.LOW for line in lines
            )
            watchdog.cfg_watchdog_do_expir_states(list(map(DOExpirationState, lines, levels)))
            watchdog.start()
        except nidaqmx.errors.DaqError as error:
            if error.error_code != NO_WATCHDOG:
                raise
            return None
        return watchdog

    def _products(self) -> dict[str, str]:
        names = dict.fromkeys(
            [self._device.name, *(spec.input.split("/")[0] for spec in self._inputs.values())]
        )
        modules = {name: self._device.module(name) for name in names}
        return {name: f"{module.product_type} #{module.serial_num:08X}" for name, module in modules.items()}

    @staticmethod
    def _add_input(task: Any, spec: Input, product: str) -> None:
        low, high = _range(spec)
        timing = spec.adc_timing
        if isinstance(spec, TemperatureInput) and _is_thermocouple(spec):
            built_in = spec.cold_junction_c is None
            channel = task.ai_channels.add_ai_thrmcpl_chan(
                spec.input,
                min_val=low,
                max_val=high,
                thermocouple_type=constants.ThermocoupleType[spec.thermocouple],
                cjc_source=constants.CJCSource["BUILT_IN" if built_in else "CONSTANT_USER_VALUE"],
                cjc_val=spec.cold_junction_c or 0.0,
            )
        else:
            wiring = constants.TerminalConfiguration[_WIRING[spec.wiring]]
            channel = task.ai_channels.add_ai_voltage_chan(
                spec.input, terminal_config=wiring, min_val=low, max_val=high
            )
        # Left alone, these repeat one conversion for half a second to a second. Our average filters instead.
        if timing is None and product.startswith(("NI 9219", "NI 9213")):
            timing = "high-speed"
        if timing:
            channel.ai_adc_timing_mode = constants.ADCTimingMode[_ADC_TIMING[timing]]
