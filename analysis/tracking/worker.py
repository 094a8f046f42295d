"""The process that runs one picked method. Its only peer is its parent, over standard input and output."""

import math
import os
import pickle
import sys
import threading
import warnings
from dataclasses import dataclass, replace
from queue import SimpleQueue
from typing import Any, BinaryIO

from analysis.interfaces import CycleSummary, Forecast, History
from analysis.methods import Pick


@dataclass(frozen=True)
class Answer:
    value: Forecast | float | None = None
    warnings: tuple[str, ...] = ()
    failure: str = ""


def ask(method: Any, history: History) -> Answer:
    """Call a method, and turn what it warns of or raises into words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            value = method(history)
            if value is not None and not isinstance(value, Forecast):
                value = float(value) if math.isfinite(value) else None
        except Exception as error:
            return Answer(failure=str(error) or type(error).__name__)
    own = (w for w in caught if w.category is UserWarning or w.category.__module__.startswith("analysis."))
    return Answer(value, tuple(dict.fromkeys(str(warning.message) for warning in own)))


def _read(pipe: BinaryIO, requests: SimpleQueue[Any]) -> None:
    """The pipe closes however the parent ends, and takes this process with it, even in mid-method."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


def main() -> None:
    # The pipes move off the standard streams: a method may print, and on Windows a thread that waits on
    # standard input blocks the loading of libraries.
    pipe, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    if sys.platform != "win32":
        os.nice(10)
    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_read, args=(pipe, requests), daemon=True).start()
    pick: Pick = requests.get()
    method, failure = None, ""
    try:
        method = pick.load()
    except Exception as error:
        failure = str(error) or type(error).__name__
    cycles: list[CycleSummary] = []
    history = History((), math.nan, math.nan)
    while True:
        kept, news, same_fleet = requests.get()
        cycles[kept:] = news.cycles
        history = replace(news, cycles=tuple(cycles), fleet=history.fleet if same_fleet else news.fleet)
        pickle.dump(Answer(failure=failure) if failure else ask(method, history), answers)
        answers.flush()
