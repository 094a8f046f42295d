"""How soon the off command reaches an emulated load, for each way that it can be called for."""

import time
from collections.abc import Callable

from benchmarks.harness import off_delay_s, process, protocol, report, sampling_began_utc_s, scratch
from rig import emergency_stop, start_campaign
from rig.simulation.emulators import EmulatedRig
from scripts.driving import eventually, kill

REPEATS = 5


def main() -> None:
    with scratch() as folder, EmulatedRig(soc=0.9) as emulated:
        out, circuit = folder / "campaign", emulated.channels["cell1"]
        steps = protocol("Discharge at 0.2 A for 1 hour", cycles=1)
        campaign = start_campaign(steps, emulated.write_rig(folder / "rig.toml"), out)

        def breach() -> float:
            """From the end of the second whose reading is over the limit."""
            began_s = sampling_began_utc_s(emulated)
            time.sleep(1.2 - (time.time() - began_s) % 1)
            circuit.sensor_override["voltage"] = 5.0
            return began_s + (time.time() - began_s) // 1 + 1

        def timed(action: Callable[[], object]) -> Callable[[], float]:
            return lambda: (time.time(), action())[0]

        def with_no_controller(stop: Callable[[], object]) -> Callable[[], float]:
            def cause() -> float:
                kill(out)
                return timed(stop)()

            return cause

        for what, cause, target_s in (
            ("a reading over a limit", breach, 0.1),
            ("the emergency stop", timed(campaign.emergency_stop), 0.25),
            ("the emergency stop, every process dead", with_no_controller(campaign.emergency_stop), 0.25),
            ("the stop of the whole PC", timed(emergency_stop), 0.25),
            ("the stop of the whole PC, every process dead", with_no_controller(emergency_stop), 0.25),
            ("the controller killed", timed(lambda: process(out, "controller").kill()), 5.0),
            ("the controller hung", timed(lambda: process(out, "controller").suspend()), 5.0),
            ("the guard killed", timed(lambda: process(out, "guard").kill()), 5.0),
        ):
            delays_s = []
            for _ in range(REPEATS):
                time.sleep(3.3)
                assert circuit.load_on
                since_s = cause()
                eventually(lambda: not circuit.load_on)
                delays_s.append(off_delay_s(emulated, since_s))
                circuit.sensor_override.clear()
                if what == "the controller hung":  # it goes on by itself, five times a day
                    eventually(lambda: circuit.load_on)
                    continue
                if campaign.wait().channels[0].state == "tripped":
                    campaign.acknowledge()
                campaign.resume()
            worst_s = max(delays_s)
            report(
                f"off after {what}, worst of {REPEATS}",
                f"{worst_s * 1000:.0f} ms",
                f"< {target_s * 1000:.0f}",
                worst_s < target_s,
            )


if __name__ == "__main__":
    main()
