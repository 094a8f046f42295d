"""Progress of long work. The callback may raise to cancel."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Progress = Callable[[float, str], None] | None
_Item = TypeVar("_Item")


def tracked(items: Sequence[_Item], progress: Progress, doing: str) -> Iterator[_Item]:
    for done, item in enumerate(items):
        if progress:
            progress(done / len(items), doing)
        yield item


def share(progress: Progress, start: float, end: float) -> Progress:
    """The callback for a part of the work that runs from one fraction of the whole to another."""
    if progress is None:
        return None
    return lambda fraction, doing: progress(start + fraction * (end - start), doing)
