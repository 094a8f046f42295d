"""What the client reads, on a campaign of 64 cells of 1,000 cycles.

python -m benchmarks.many_cells
"""

import subprocess
from statistics import median

from benchmarks.harness import report, scratch, timed_s
from benchmarks.study import big_campaign
from rig import Campaign
from scripts.driving import CELLRIG


def main() -> None:
    with scratch() as folder:
        campaign = Campaign(big_campaign(folder / "campaign", files=0))
        command = [CELLRIG, "status", str(campaign.path)]
        for what, work, target_s in (
            ("Campaign.status()", campaign.status, 0.1),
            ("cellrig status", lambda: subprocess.run(command, check=True, capture_output=True), 1.0),
            ("one cell's estimates", lambda: campaign.estimates("cell32"), 0.1),
            ("checking an amendment of all", lambda: campaign.amendment("nasa-b0005"), 1.0),
        ):
            taken_s = median(timed_s(work) for _ in range(5))
            report(
                f"64 cells of 1,000 cycles, {what}", f"{taken_s:.3f} s", f"< {target_s}", taken_s < target_s
            )


if __name__ == "__main__":
    main()
