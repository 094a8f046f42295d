"""A cell's protocol as it was started, and after each amendment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from protocols import Protocol, Ratings


@dataclass(frozen=True)
class ProtocolVersion:
    """The limits, end of life and cycle count of a cell's newest version apply, whichever's steps run."""

    number: int  # 1 is the one that the cell was started with
    protocol_name: str
    protocol_text: str = field(repr=False)
    cycles: int | None  # the count in force, which may overrule the protocol's
    utc_s: float  # when it was made
    end_of_life_ah: float  # with `end_of_life_pct`, only until a reference capacity is measured
    end_of_life_pct: float | None = None
    profile_texts: Mapping[str, str] = field(default_factory=dict, repr=False)
    file: str = ""  # where it was read from, unless it was a preset or a text
    from_cycle: int | None = None  # the first that ran its steps; None until one has
    from_s: float | None = None  # where that cycle began; only `Journal.dated_versions` looks it up
    altered: bool = False  # its stored text was changed or damaged; the sealed copy is given, if it has one

    def protocol(self, ratings: "Ratings | None" = None) -> "Protocol":
        """Rebuilt from the campaign's own copy."""
        from protocols import parse_protocol

        return parse_protocol(
            self.protocol_text, self.protocol_name, ratings, profile_texts=self.profile_texts
        )
