"""The step engine: takes samples, and moves a position through a protocol. It does no I/O."""

from math import isnan

from protocols.model import EMPTY_V, Protocol, Step
from rig.control.faults import Fault
from rig.instruments.roles import Reading
from rig.journal.position import LONG_GAP_S, Event, Level, OperationEntry, Position

END_OF_LIFE_RUN = 5  # as in analysis.rul, which the controller may not import
# A source that holds a voltage comes this close to it; a stand-alone charger is less exact.
REACHED_V = 0.001
NEAR_V = 0.02
CHARGER_NEAR_V = 0.06
# A charge without a voltage end is cut off this far under the limit.
HEADROOM_V = 0.01
# A charge that ends further under the limit than this is partial cycling.
FULL_WITHIN_V = 0.25


def numbered_steps(protocol: Protocol) -> tuple[Step, ...]:
    """All steps in the order that `Position.step` numbers them."""
    return protocol.steps + protocol.checkup_steps


class Engine:
    """Closed operations and events collect in `operations` and `events` until the caller takes them."""

    def __init__(
        self, protocol: Protocol, position: Position, cycles: int | None, *, fixed_charger: bool = False
    ) -> None:
        self.protocol = protocol
        self.position = position
        self.operations: list[OperationEntry] = []
        self.events: list[Event] = []
        self.near_v = CHARGER_NEAR_V if fixed_charger else NEAR_V
        self._cycles = cycles
        self._steps = numbered_steps(protocol)
        self._capacity_voltage_v = protocol.capacity_voltage_v or 0.0
        self._pulse_from: tuple[float, float] | None = None
        self._follows_own_kind = False
        self.voltage_v = protocol.limits.max_voltage_v  # the newest that was a number
        self._select(position.step)

    def log(self, level: Level, code: str, message: str, utc_s: float | None = None) -> None:
        p = self.position
        self.events.append(Event(utc_s or p.utc_s, p.elapsed_s, level, code, message))

    def record(self, reading: Reading, interval_s: float, utc_s: float) -> None:
        """Count a sample's time and charge. Charge counts in every state, since it flows regardless."""
        p = self.position
        _, voltage_v, current_a, p.temperature_c, _ = reading
        if isnan(current_a):
            current_a = 0.0 if isnan(p.current_a) else p.current_a
        counted_s = interval_s if interval_s <= LONG_GAP_S else 1.0
        charge_ah = current_a * counted_s / 3600
        if p.state == "running":
            p.step_elapsed_s += counted_s
        if self.step.action != "rest":
            p.step_charge_ah += -charge_ah if self.step.action == "discharge" else charge_ah
            p.operation_charge_ah += charge_ah
        if p.drawn_ah is not None:
            p.drawn_ah -= charge_ah
        if p.operation.type == "discharge" and not p.capacity_counted:
            p.capacity_ah -= charge_ah
            p.capacity_counted = voltage_v < self._capacity_voltage_v
        if not isnan(voltage_v):
            self.voltage_v = voltage_v
        p.elapsed_s += interval_s
        p.utc_s = utc_s
        p.voltage_v, p.current_a = voltage_v, reading.current_a

    def ending(self, ticks: int) -> str | Fault:
        """What ends the step at the newest sample, `ticks` after its set-points went out, if anything."""
        p, step = self.position, self.step
        # The first sample straddles the change, so it may still show the step before.
        fresh = ticks > 1 or not self._follows_own_kind
        if step.action == "discharge":
            if fresh and step.until_voltage_v is not None and p.voltage_v < step.until_voltage_v:
                return "voltage"
        elif step.action == "charge":
            if fresh and self._source_at_target(ticks):
                if step.until_voltage_v is not None:
                    return "voltage"
                return Fault("over_voltage", f"{p.voltage_v:.3f} V reached the limit before the step's end")
        elif step.action == "hold":
            # No current far under the set-point is a dead source, not a full cell.
            held = ticks > 1 and p.voltage_v >= self.target_v - self.near_v
            if held and step.until_current_a is not None and p.current_a <= step.until_current_a:
                return "current"
        if step.until_charge_ah is not None and p.step_charge_ah >= step.until_charge_ah:
            return "charge"
        if step.until_below_c is not None and p.temperature_c <= step.until_below_c:
            return "temperature"
        if step.until_above_c is not None and p.temperature_c >= step.until_above_c:
            return "temperature"
        if p.step_elapsed_s >= step.time_limit_s - 0.25:  # a hardware second is not exactly one
            if step.duration_s is not None:
                return "time"
            return Fault("time_limit", f"'{step.text}' had not ended after {step.time_limit_s / 60:.0f} min")
        return ""

    def begin(self) -> None:
        """Enter the current step, or continue it after a halt."""
        p, step = self.position, self.step
        self._pulse_from = None
        if p.step_started:
            return
        p.step_started = True
        if step.measures_resistance:
            self._pulse_from = (p.voltage_v, p.current_a)
        if step.action == "rest":
            return
        discharging = step.action == "discharge"
        if p.operation.type and (p.operation_ended or discharging != (p.operation.type == "discharge")):
            self._end_operation()
            self.operations += p.close_operation()
        if p.operation.type is None:
            p.operation.type, p.operation.cycle = "discharge" if discharging else "charge", p.cycle
            if self._in_checkup:
                p.operation.flag("checkup")
            if discharging:
                # Unless a full charge says otherwise, a discharge starts from an unknown state.
                p.operation.flags += p.next_flags if p.operation.number > 1 else ["undercharged"]
                p.next_flags = ["undercharged"]

    def skip_step(self) -> None:
        self.begin()
        self.position.flag_interrupted()
        self.end_step("skipped")

    def end_step(self, ending: str) -> None:
        """Leave the step and select the next, or finish. `begin` enters it."""
        p, step = self.position, self.step
        if step.action == "discharge":
            p.reached_end |= p.capacity_counted or (ending == "voltage" and p.voltage_v <= EMPTY_V)
        elif step.action != "rest":
            at_top = p.voltage_v >= self.protocol.limits.max_voltage_v - FULL_WITHIN_V
            p.reached_end = at_top and (
                ending in ("voltage", "current") or (step.action, ending) == ("hold", "time")
            )
            if p.reached_end and self._steps[p.step % len(self._steps)].action in ("rest", "discharge"):
                p.drawn_ah = 0.0
        if ending == "time":
            self._measure_resistance()

        number = p.step + 1
        if p.step == len(self.protocol.steps) or p.step == len(self._steps):
            self._end_operation()
            every = self.protocol.checkup_every
            if self._in_checkup or not every or p.cycle % every:
                if self._end_cycle():
                    return
                number = 1
        self._select(number)
        self._follows_own_kind = self.step.action == step.action
        p.step_elapsed_s = p.step_charge_ah = 0.0
        p.step_started = False

    @property
    def _in_checkup(self) -> bool:
        return self.position.step > len(self.protocol.steps)

    def _select(self, number: int) -> None:
        self.step = step = self._steps[number - 1]
        self.target_v = (
            step.voltage_v or step.until_voltage_v or self.protocol.limits.max_voltage_v - HEADROOM_V
        )
        self.position.step, self.position.step_text = number, step.text

    def _source_at_target(self, ticks: int) -> bool:
        short_v = self.target_v - self.position.voltage_v
        if short_v <= REACHED_V:
            return True
        return (
            short_v <= self.near_v
            and ticks > 2
            and self.position.current_a < 0.9 * (self.step.current_a or 0)
        )

    def _measure_resistance(self) -> None:
        p = self.position
        if self._pulse_from and (step_a := self._pulse_from[1] - p.current_a) > 0:
            p.operation.pulses.append([(self._pulse_from[0] - p.voltage_v) / step_a, p.step_elapsed_s])

    def _end_operation(self) -> None:
        p, operation = self.position, self.position.operation
        if p.operation_ended or operation.type is None:
            return
        p.operation_ended = True
        if operation.type == "charge":
            p.next_flags = [flag for flag in operation.flags if flag == "interrupted"]
            p.next_flags += [] if p.reached_end else ["undercharged"]
            return
        if not p.reached_end:
            operation.flag("partial")
        worn = p.capacity_ah <= self.protocol.end_of_life_ah
        if not operation.flags:
            p.full_capacity_ah, p.has_ageing_capacity = p.capacity_ah, True
            if p.cycles_at_end_of_life < END_OF_LIFE_RUN:
                p.cycles_at_end_of_life = p.cycles_at_end_of_life + 1 if worn else 0
        elif operation.flags == ["checkup"] and not p.has_ageing_capacity:
            # Under partial cycling only check-ups measure capacity, and they are too rare to wait for five.
            p.full_capacity_ah = p.capacity_ah
            p.cycles_at_end_of_life = END_OF_LIFE_RUN if worn else 0

    def _end_cycle(self) -> bool:
        """Returns whether the campaign is over."""
        p = self.position
        self.log("info", "cycle", f"Cycle {p.cycle} finished")
        if self.protocol.stop_at_end_of_life and p.cycles_at_end_of_life >= END_OF_LIFE_RUN:
            p.cause = f"end of life: capacity at or under {self.protocol.end_of_life_ah:g} Ah"
        elif self._cycles is not None and p.cycle >= self._cycles:
            p.cause = f"{p.cycle} of {self._cycles} cycles done"
        else:
            p.cycle += 1
            if p.stop_after_cycle:
                p.state, p.stop_after_cycle = "stopped", False
                self.log("info", "stopped", "Stopped at the end of the cycle, as asked")
            return False
        p.state, p.operation_ended = "finished", True
        self.log("info", "finished", f"Finished, {p.cause}")
        return True
