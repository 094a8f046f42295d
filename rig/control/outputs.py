"""A channel's source and load, and what they were last told."""

from collections.abc import Callable

from protocols.model import Limits
from rig.instruments.roles import OFF, Backstops, Bench, Drive

# Backstops sit outside the software's limits, so that they act only when it cannot.
OVER_VOLTAGE_MARGIN_V = 0.05
UNDER_VOLTAGE_MARGIN_V = 0.1

# Told of each call to the instruments, and whether it is a slow one, so that it is not taken for a hang.
BeforeCall = Callable[[bool], None]


class Outputs:
    def __init__(self, bench: Bench, limits: Limits, before_call: BeforeCall) -> None:
        self.drive = OFF
        self.in_doubt = False  # the last set-points may or may not have arrived
        self.problem = ""  # what the last switch-off could not confirm
        self.connected = False
        self.identities: dict[str, str] = {}
        self._bench = bench
        self._before_call = before_call
        self._backstops = Backstops(
            over_voltage_v=limits.max_voltage_v + bench.max_lead_drop_v + OVER_VOLTAGE_MARGIN_V,
            under_voltage_v=limits.min_voltage_v - UNDER_VOLTAGE_MARGIN_V,
            max_charge_current_a=limits.max_charge_current_a,
            max_discharge_current_a=limits.max_discharge_current_a,
        )

    def connect(self) -> None:
        self._before_call(True)
        self.identities = self._bench.connect(self._backstops)
        self.drive, self.in_doubt, self.problem, self.connected = OFF, False, "", True

    def apply(self, drive: Drive, time_limit_s: float, *, new_step: bool) -> None:
        """A new step is sent even with the same set-points, to extend the instrument's own timer."""
        if drive == self.drive and not (self.in_doubt or new_step):
            return
        self._before_call(drive.mode != self.drive.mode or self.in_doubt)
        self.drive, self.in_doubt = drive, True
        self._bench.apply(drive, time_limit_s)
        self.in_doubt = False

    def switch_off(self) -> None:
        self._before_call(True)
        self.problem = "; ".join(self._bench.switch_off())
        self.drive, self.in_doubt = OFF, bool(self.problem)
