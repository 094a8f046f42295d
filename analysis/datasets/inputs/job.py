"""One import under way."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from analysis.datasets.inputs.options import ImportOptions, listing, pick_cell
from analysis.datasets.inputs.spool import Spool
from analysis.system.errors import DataError
from analysis.system.messages import Mention, Message
from analysis.system.progress import Progress


@dataclass
class ImportJob:
    """An import's options and temporary file, and the notices that it gathers for the user."""

    options: ImportOptions
    progress: Progress = None
    spool: Spool = field(default_factory=Spool)
    folder: str = ""  # the way to a source that is one file, which notices leave out
    is_trial: bool = False  # of a guess, on the source's beginning alone
    is_inconsistent: bool = False
    is_restored: bool = False  # the source held a whole record, documents and all
    cut_short: DataError | None = None  # a plain log's last line, which only a single test is read without
    _places: dict[str, list[str]] = field(default_factory=dict)

    def notice(self, message: str, place: str = "") -> None:
        """Note something to tell the user. `place` is the file or sheet that it is about, if any."""
        places = self._places.setdefault(message, [])
        if place and place not in places:
            places.append(place)

    def pick_cell(self, cells: Collection[str], source: str) -> str:
        """The cell that the options name, or else the only one. A notice names the others."""
        chosen = pick_cell(cells, self.options.cell, source)
        if others := [cell for cell in cells if cell != chosen]:
            self.notice(f"its other cells were left out: {listing(others, 12)}.", source)
        return chosen

    def start_again(self, options: ImportOptions) -> None:
        """Forget all notices, so that the source can be read once more with other options."""
        self.options, self.is_inconsistent, self._places = options, False, {}

    def inconsistency(self, message: str, place: str = "") -> None:
        """A notice that the source, as it was read, disagrees with itself."""
        self.is_inconsistent = True
        self.notice(message, place)

    @property
    def notices(self) -> list[str]:
        """Each message once, however many files it holds for."""
        texts = (
            f"{listing(places, 3)}: " + text if places else text for text, places in self._places.items()
        )
        return [Message(*map(self._tidied, Message(text).parts)) for text in texts]

    def _tidied(self, part: str | Mention) -> str | Mention:
        return re.sub(r"[\x00-\x1f]", " ", part.replace(self.folder, "")) if isinstance(part, str) else part
