"""The one error that this package raises."""


class ProtocolError(ValueError):
    """A file that cannot be used. Its message names the file, the line and the cause."""

    def __init__(self, cause: str, line: int | None = None, name: str = "") -> None:
        super().__init__(cause, line, name)
        self.cause = cause
        self.line = line
        self.name = name

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.name, self.line and f"line {self.line}") if part)
        return f"{place}: {self.cause}" if place else self.cause
