"""A NASA-length life at full speed, its disk use, and how soon the commands answer."""

import subprocess
from statistics import median

from benchmarks.harness import report, scratch, timed_s
from rig import Campaign
from scripts.driving import CELLRIG


def seconds(*arguments: str) -> float:
    return timed_s(lambda: subprocess.run([CELLRIG, *arguments], check=True, stdout=subprocess.DEVNULL))


def main() -> None:
    with scratch() as folder:
        out = folder / "campaign"
        took_s = seconds("run", "nasa-b0005", "--rig", "sim", "--out", str(out), "--speed", "max")
        campaign = Campaign(out)
        (cell,) = campaign.status().channels
        speed = cell.elapsed_s / took_s
        report(
            f"a life of {cell.cycle} cycles, in {took_s:.0f} s",
            f"{speed:,.0f} × real time",
            ">= 40,000",
            speed >= 40_000,
        )
        for arguments in (["--help"], ["status", str(out)]):
            answer_s = median(seconds(*arguments) for _ in range(9))
            report(f"cellrig {arguments[0]}", f"{answer_s:.2f} s", "< 0.5", answer_s < 0.5)

        def disk(when: str) -> None:
            size_bytes = sum(path.stat().st_size for path in out.rglob("*"))
            report(f"disk {when}", f"{size_bytes / 1e6 / (cell.elapsed_s / 86_400):.1f} MB a cell-day")

        disk("with the journal")
        campaign.compact()
        disk("once compacted")


if __name__ == "__main__":
    main()
