"""Kill a campaign's processes at random moments, resume it each time, and check what it recorded.

    python -m benchmarks.kills [KILLS]

The simulator commits in batches and rewinds its cell with them, so every fifth kill hits a second campaign,
on the emulators in real time, where the cell goes on regardless.
"""

import random
import sys
import time
from itertools import combinations

import h5py
import numpy as np

from benchmarks.harness import protocol, report, scratch
from rig import Campaign, start_campaign
from rig.simulation.emulators import EmulatedRig
from scripts.driving import ROLES, kill

STEP_AH = 0.05
CYCLE = (f"Charge at 1 A until {STEP_AH} Ah", "Rest for 1 minute", f"Discharge at 1 A until {STEP_AH} Ah")


def check_file(campaign: Campaign) -> float:
    """The file holds the journal. Returns the largest error in a finished step's charge, in Ah."""
    campaign.stop()
    campaign.wait()
    with h5py.File(campaign.hdf5_path("cell1")) as file:
        currents_a = [group["data/Current_measured"][()] for group in file["cycle"].values()]
    np.testing.assert_array_equal(np.concatenate(currents_a), campaign.samples("cell1")["current_a"])
    return float(
        max((abs(abs(current_a.sum()) / 3600 - STEP_AH) for current_a in currents_a[:-1]), default=0)
    )


def main() -> None:
    kills = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    chance = random.Random(0)
    victims = [roles for count in (1, 2, 3) for roles in combinations(ROLES, count)]
    oldest_s = 0.0
    with scratch() as folder, EmulatedRig() as emulated:
        steps = protocol(*CYCLE, cycles=10_000)
        simulated = start_campaign(steps, "sim", folder / "simulated", speed=500)
        wired = start_campaign(steps, emulated.write_rig(folder / "rig.toml"), folder / "wired")
        for number in range(kills):
            campaign = simulated if number % 5 else wired
            time.sleep(chance.uniform(0, 1.5))
            (before,) = campaign.status().channels
            seen = campaign.samples("cell1", before.elapsed_s - 1000, before.elapsed_s)["voltage_v"]
            roles, killed_utc_s = chance.choice(victims), time.time()
            kill(campaign.path, *roles)
            if campaign is wired:
                oldest_s = max(oldest_s, killed_utc_s - wired.samples("cell1")["utc_s"][-1])
            campaign.resume()
            (after,) = campaign.status().channels
            went_on = after.state == "running" and (after.cycle, after.step) >= (before.cycle, before.step)
            assert went_on, (number, roles, before, after, campaign.events()[-6:])
            kept = campaign.samples("cell1", before.elapsed_s - 1000, before.elapsed_s)["voltage_v"]
            np.testing.assert_array_equal(kept, seen)
        error_ah = max(check_file(simulated), check_file(wired))
        assert not emulated.errors
    report(f"{kills} kills", "each resumed, no committed sample lost, and the files equal the journals")
    report(
        "oldest newest sample at a kill, in real time",
        f"{oldest_s:.2f} s",
        "< 2: one in flight",
        oldest_s < 2,
    )
    report(
        "largest error in a step's charge",
        f"{error_ah * 1000:.2f} mAh",
        "< 0.56, two samples' worth",
        error_ah < 0.00056,
    )


if __name__ == "__main__":
    main()
