"""The error that bad input to `analysis` raises."""


class DataError(ValueError):
    """A file, option or series cannot be used. The message names the place and the cause."""
