"""Run every benchmark, or the named ones, one after another. Leave the PC otherwise idle.

python benchmarks/run.py [NAME ...]
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
SCRIPTS = sorted({path.stem for path in FOLDER.glob("*.py")} - {"harness", "run"})


def main() -> None:
    names = sys.argv[1:] or SCRIPTS
    if unknown := set(names) - set(SCRIPTS):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. There are: {', '.join(SCRIPTS)}.")
    print(f"{platform.system()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = []
    for name in names:
        print(f"\n== {name}", flush=True)
        if subprocess.run(
            [sys.executable, "-m", f"benchmarks.{name}"], cwd=FOLDER.parent, check=False
        ).returncode:
            failed.append(name)
    sys.exit(f"These did not run to their end: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
