"""How often the intervals of group lives hold, on real groups and on made-up ones.

    python -m benchmarks.groups

A real group's true median is unknown, so there are three tests. Two halves of one group have a true ratio of
1. A few cells' interval is set against the whole group's median, of which they are part, which flatters
it; and against the other cells' median, which is itself uncertain and so counts against it.
"""

import csv
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from analysis.comparison import compare, read_cells
from analysis.comparison.lifetimes import Interval, life_ratio, median_life
from analysis.datasets.record import Floats
from benchmarks.harness import DATA, report

FAMILIES = {
    "xjtu": "xjtu",
    "snl_nmc": "Sandia",
    "snl_nca": "Sandia",
    "snl_lfp": "Sandia",
    "isu_ilcc": "isu_ilcc",
}
DRAWS, TRIALS = 40, 300
_held: dict[str, list[bool]] = defaultdict(list)
_asked: dict[str, int] = defaultdict(int)


def score(test: str, interval: Interval, truth: float) -> None:
    _asked[test] += 1
    if interval.value and interval.low and interval.high:
        _held[test].append(interval.low <= truth <= interval.high)


def stopped_at(age: float, ages: Floats, ended: Floats) -> Interval:
    return median_life(np.minimum(ages, age), (ended > 0) & (ages <= age))


def real_group(name: str, ages: Floats, ended: Floats, random: np.random.Generator) -> None:
    half = len(ages) // 2
    stops = {"as recorded": np.inf, "stopped at the median": float(np.median(ages))}
    is_known = ended[ages <= np.median(ages)].all() and ended[np.argsort(ages)[half]]
    orders = [random.permutation(len(ages)) for _ in range(DRAWS)]
    if len(ages) < 6:  # four cells split in only three ways
        orders = [np.array(order) for order in ((0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2))]
    for order in orders:
        for when, stop in stops.items() if len(ages) >= 6 else [("as recorded", np.inf)]:
            one, other = (stopped_at(stop, ages[part], ended[part]) for part in np.split(order, [half]))
            score(f"{name}, {when}: ratio of two halves", life_ratio(one, other), 1)
            for life, rest in ((one, order[half:]), (other, order[:half])) if is_known else ():
                score(f"{name}, {when}: life against the whole group", life, float(np.median(ages)))
                if ended[rest].all():
                    score(f"{name}, {when}: life against the other half", life, float(np.median(ages[rest])))


def main() -> None:
    random = np.random.default_rng(0)
    with (DATA / "capacity" / "families.csv").open(encoding="utf-8") as file:
        thresholds_ah = {row["name"]: float(row["eol_ah"]) for row in csv.DictReader(file)}
    for family, name in FAMILIES.items():
        cells = read_cells(DATA / "capacity" / f"{family}.csv", indicators=())
        for group in compare(cells, eol_ah=thresholds_ah[family]).groups:
            if len(lives := [(member.age, member.ended) for member in group.members if member.age]) >= 4:
                real_group(name, *np.array(lives, dtype=float).T, random)  # type: ignore[call-arg]
    shapes: dict[str, tuple[Callable[[int], Floats], float]] = {
        "lognormal": (lambda count: random.lognormal(0, 0.2, count), 1.0),
        "Weibull of shape 3": (lambda count: random.weibull(3, count), np.log(2) ** (1 / 3)),
    }
    for shape, (draw, median) in shapes.items():
        for count, stop in ((3, np.inf), (8, np.inf), (8, median), (16, 0.8 * median)):
            when = "all ended" if stop == np.inf else f"stopped at {stop / median:g} × the median"
            for _ in range(TRIALS):
                score(
                    f"{shape}, {count} cells, {when}", stopped_at(stop, draw(count), np.ones(count)), median
                )
    for test, held in _held.items():
        report(test, f"{100 * np.mean(held):.0f} % of {len(held)} intervals held, from {_asked[test]} tries")


if __name__ == "__main__":
    main()
