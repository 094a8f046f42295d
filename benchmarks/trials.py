"""10,000 seeded trials of the controller on imperfect benches. tests/rig/trials draws and judges them."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

from benchmarks.harness import report

FIRST_SEED = 5_000_000  # apart from the seeds that the tests run
TRIALS = 10_000


def main() -> None:
    judging = import_module("tests.rig.trials.judging")  # by name, since tests carry no types
    first = int(sys.argv[1]) if len(sys.argv) > 1 else FIRST_SEED
    seeds = range(first, first + TRIALS)
    broken: Counter[str] = Counter()
    with ProcessPoolExecutor() as pool:
        for seed, found in zip(seeds, pool.map(judging.broken_rules, seeds, chunksize=20), strict=True):
            broken.update(list(found))
            for rule, complaint in found.items():
                print(f"  python -m tests.rig.trials {seed}  # {rule}: {complaint}", flush=True)
    for rule in judging.RULES:
        report(f"trials of {TRIALS:,} with {rule}", str(broken[rule]), "0", not broken[rule])


if __name__ == "__main__":
    main()
