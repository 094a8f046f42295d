"""The errors that `rig` raises."""


class RigError(Exception):
    """A rig or campaign cannot do what was asked. The message says why and what to do."""


class InstrumentError(RigError):
    """An instrument did not answer, or answered nonsense. Trying again may help."""
