"""The coming discharge's capacity, as soon as its charge ends."""

from analysis.interfaces import History


def last_capacity(history: History) -> float | None:
    """The baseline: the same as last time."""
    return next((cycle.capacity_ah for cycle in reversed(history.cycles) if cycle.shows_ageing), None)


def next_capacity(history: History) -> float | None:
    return last_capacity(history)
