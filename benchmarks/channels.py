"""32 emulated channels over the wire, with the window open and a model training.

python -m benchmarks.channels [SECONDS]
"""

import os
import subprocess
import sys
import threading
import time
from math import inf
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import cpu_s, process, protocol, report, sampling_began_utc_s, scratch
from rig import Campaign, start_campaign
from rig.campaign.start import add_cell
from rig.simulation.emulators import EmulatedRig
from scripts.driving import CELLRIG

CHANNELS = 32
# Cells this full soon reach the hold, whose set-points change every second.
CYCLE = (
    "Charge at 1.5 A for 1 minute or until 4.2 V",
    "Hold at 4.2 V for 2 minutes",
    "Rest for 20 seconds",
    "Discharge at 2 A for 1 minute",
)


def train_until(done: threading.Event, cell: Path) -> None:
    while not done.is_set():
        model = ["--out", str(cell.with_name("model.npz")), "--overwrite"]
        with subprocess.Popen(
            [CELLRIG, "train", "lstm-soh", str(cell), *model], stdout=subprocess.DEVNULL
        ) as training:
            while training.poll() is None:
                if done.wait(0.5):
                    training.kill()
        if training.returncode and not done.is_set():
            report("training", "FAILED, so the figures below are without it")
            return


def main() -> None:
    seconds = int(sys.argv[1]) if len(sys.argv) > 1 else 600
    with scratch() as folder, EmulatedRig(CHANNELS, soc=0.85) as emulated:
        teacher = start_campaign("nasa-b0005", "sim", folder / "teacher", cycles=20, speed=inf)
        teacher.wait()
        out, rig = folder / "campaign", emulated.write_rig(folder / "rig.toml")
        cells = [add_cell(protocol(*CYCLE, cycles=100), rig, out, channel=name) for name in emulated.channels]
        campaign = Campaign(out)
        campaign.resume()

        done = threading.Event()
        trainer = threading.Thread(target=train_until, args=(done, teacher.hdf5_path("cell1")))
        screen = (
            {} if sys.platform != "linux" or "DISPLAY" in os.environ else {"QT_QPA_PLATFORM": "offscreen"}
        )
        with subprocess.Popen([f"{CELLRIG}-gui", str(out)], env=os.environ | screen) as window:
            trainer.start()
            controller = process(out, "controller")
            began_utc_s, began_cpu_s = time.time(), cpu_s(controller)
            times = psutil.cpu_times_percent(seconds)
            cores = (cpu_s(controller) - began_cpu_s) / seconds
            assert window.poll() is None and all(c.state == "running" for c in campaign.status().channels)
            done.set()
            trainer.join()
            window.kill()
        first_second_utc_s = sampling_began_utc_s(emulated)
        campaign.stop()

        missed, lateness_s = 0, []
        for cell in cells:
            samples = campaign.samples(cell)
            measured = (samples["utc_s"] > began_utc_s) & (samples["utc_s"] < began_utc_s + seconds)
            missed += int(np.rint(np.diff(samples["elapsed_s"]) - 1).sum())
            # A sample is stamped when its channel takes it, and its second ended on the DAQ's clock.
            behind_s = samples["utc_s"] - samples["elapsed_s"] - first_second_utc_s
            lateness_s.append((behind_s - np.floor(behind_s.min() + 0.001))[measured])
        late_ms = 1000 * np.percentile(np.concatenate(lateness_s), [50, 99, 100])
        assert not emulated.errors
    report(f"{CHANNELS} channels for {seconds} s, samples missed", str(missed), "0", not missed)
    report(
        "tick lateness, median / 99th percentile / worst",
        " / ".join(f"{ms:.0f}" for ms in late_ms) + " ms",
        "99th < 50",
        late_ms[1] < 50,
    )
    # Lateness follows this: nothing can run while the host has the processor.
    report("processor time taken by a virtual machine's host", f"{getattr(times, 'steal', 0):.1f} %")
    report("the controller", f"{cores:.2f} cores", "< 0.5", cores < 0.5)


if __name__ == "__main__":
    main()
