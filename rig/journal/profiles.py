"""A campaign's copies of its profiles. Each is kept once, and read only when used, as it may be megabytes."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path

from rig.journal.database import Database


class StoredProfiles(Mapping[str, str]):
    """The tables' texts, by the names that a protocol gives them. It outlasts its journal's connection."""

    def __init__(self, journal_file: Path, digests: Mapping[str, str]) -> None:
        self._journal_file, self._digests = journal_file, digests

    def __getitem__(self, name: str) -> str:
        return _read(self._journal_file, self._digests[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._digests)

    def __len__(self) -> int:
        return len(self._digests)


class _Profiles(Database):
    def text(self, digest: str) -> str:
        return str(self._db.execute("SELECT content FROM profiles WHERE digest = ?", (digest,)).fetchone()[0])


@lru_cache(maxsize=32)
def _read(journal_file: Path, digest: str) -> str:
    with _Profiles(journal_file) as profiles:
        return profiles.text(digest)
