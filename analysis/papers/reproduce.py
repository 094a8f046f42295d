"""Run the papers' experiments on the public NASA and CALCE cells."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from analysis.datasets.progress import Progress
from analysis.errors import DataError
from analysis.files import atomic_output
from analysis.papers.experiments import next_capacity, progressive, sample_networks, vmd_arima_gm
from analysis.papers.experiments.results import Result, Table
from analysis.papers.experiments.study import Study

QUICK_NOTE = "A quick run, with few passes, seeds and cells: it shows that all works, not how well."


@dataclass(frozen=True)
class Paper:
    name: str
    cells: Sequence[str]
    run: Callable[[Study], Result]


@dataclass(frozen=True)
class Reproduction:
    paper: str
    tables: Sequence[Table]
    figure_file: Path
    cpu_s: float


PAPERS = (
    Paper("permutation-entropy-vmd-arima-gm-2018", vmd_arima_gm.CELLS, vmd_arima_gm.run),
    Paper("entropy-lstm-arima-rl-2022", next_capacity.CELLS, next_capacity.run),
    Paper("progressive-lstm-2019", progressive.CELLS, progressive.run),
    Paper("dnn-soh-rul-2019", sample_networks.CELLS, sample_networks.run_dnn),
    Paper("lstm-and-labview-rig-2022", sample_networks.CELLS, sample_networks.run_lstm),
)


def find_paper(name: str) -> Paper:
    """By its number from 1, or by its name or the start of that."""
    wanted = name.strip().lower()
    found = [paper for n, paper in enumerate(PAPERS, 1) if wanted == str(n) or paper.name.startswith(wanted)]
    if len(found) == 1:
        return found[0]
    names = ", ".join(f"{paper.name} ({number})" for number, paper in enumerate(PAPERS, 1))
    raise DataError(f"There is no paper called {name!r}. The papers: {names}.")


def reproduce(
    data: Path, out: Path, papers: Sequence[str] = (), *, quick: bool = False, progress: Progress = None
) -> Iterator[Reproduction]:
    """Run some papers, or all, writing each one's tables and figure into `out` as it finishes."""
    picked = list(dict.fromkeys(map(find_paper, papers))) or PAPERS
    if not data.is_dir():
        raise DataError(f"{data} is not a folder. It should hold nasa/B0005.mat, calce/CS2_35 and so on.")
    study = Study(data, quick)
    for name in (name for paper in picked for name in paper.cells):
        study.source(name)
    out.mkdir(parents=True, exist_ok=True)
    for done, paper in enumerate(picked):
        if progress:
            study.say = partial(progress, done / len(picked))
        began_s = time.process_time()
        with threadpool_limits(1):  # the models are too small to gain from more, and results then repeat
            result = paper.run(study)
        stem = paper.name + ("-quick" if quick else "")
        result.figure.suptitle(paper.name + (" (quick run)" if quick else ""))
        with atomic_output(out / f"{stem}.png", overwrite=True) as temporary:
            result.figure.savefig(temporary, dpi=100)
        parts = [f"# {paper.name}\n", *([f"{QUICK_NOTE}\n"] if quick else [])]
        parts += [*(table.markdown() for table in result.tables), f"![The main figures]({stem}.png)\n"]
        with atomic_output(out / f"{stem}.md", overwrite=True) as temporary:
            temporary.write_text("\n".join(parts), encoding="utf-8")
        yield Reproduction(paper.name, result.tables, out / f"{stem}.png", time.process_time() - began_s)
