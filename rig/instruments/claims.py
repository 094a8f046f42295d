"""Claims on instruments, so that two campaigns never hold one. As file locks, they die with a process."""

import hashlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from analysis.system.paths import user_folder
from rig.errors import RigError
from rig.instruments.addresses import server_address, visa_address
from rig.instruments.model import Rig

REGISTRY_WAIT_S = 10.0


@dataclass(frozen=True)
class _Part:
    key: str
    label: str
    shared: bool = False  # one holder may claim it for several channels

    def path(self, folder: Path) -> Path:
        return folder / f"{hashlib.sha256(self.key.encode()).hexdigest()[:32]}.lock"


@dataclass
class _Held:
    lock: BaseFileLock
    holder: str
    count: int = 1


_held: dict[Path, _Held] = {}
_held_lock = threading.RLock()


@contextmanager
def claim(rig: Rig, channel: str, holder: str) -> Iterator[None]:
    """Hold a channel's instruments. Raises RigError naming whoever holds one of them."""
    parts = _parts(rig, channel)
    with ExitStack() as stack:
        with _registry() as folder:
            for part in parts:
                _take(part, part.path(folder), holder)
                stack.callback(_release, part.path(folder))
        yield


def holders(rig: Rig) -> set[str]:
    """The live holders of any of the rig's channels."""
    parts = {part for channel in rig.channel_names for part in _parts(rig, channel)}
    found = set()
    with _registry() as folder:
        for path in (part.path(folder) for part in parts):
            if lock := _try_lock(path):
                lock.release()
            else:
                found.add(_holder_of(path))
    return found


def _parts(rig: Rig, channel: str) -> list[_Part]:
    spec = rig.channel(channel)
    parts = []
    for _, terminal in spec.ni_terminals():
        name = rig.daq_of(terminal) or ""
        pc = server_address(rig.tables.daq[name].server, resolve=True)
        ambient = spec.ambient is not None and terminal == spec.ambient.input
        parts.append(_Part(f"ni {pc} {name.casefold()}", f"the chassis {name}", shared=True))
        parts.append(_Part(f"ni {pc} {terminal.casefold()}", terminal, shared=ambient))
    for connection in spec.connections().values():
        unit = rig.units[connection.instrument]
        names = [visa_address(unit.spec.resource, resolve=True)]
        if unit.spec.serial:  # the same instrument may be reached by USB in one file and by LAN in another
            names.append(f"{unit.model_name} {unit.spec.serial}".casefold())
        for name in names:
            label = f"output {connection.output} of {unit.label}"
            parts.append(_Part(f"visa {name} {connection.output}", label))
            # The selected output is the instrument's own state, which two processes cannot take turns over.
            if any(commands and commands.select for commands in (unit.dialect.source, unit.dialect.load)):
                parts.append(_Part(f"visa {name}", unit.label, shared=True))
    return list(dict.fromkeys(parts))


@contextmanager
def _registry() -> Iterator[Path]:
    """The claims folder, locked, so that a look at a claim is never mistaken for a claim."""
    folder = user_folder() / "claims"
    with _held_lock, ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(folder / "registry.lock", timeout=REGISTRY_WAIT_S))
        except OSError as error:
            raise RigError(f"cannot record instrument claims in {folder}: {error}") from None
        yield folder


def _try_lock(path: Path) -> BaseFileLock | None:
    lock = FileLock(path, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        return None
    return lock


def _holder_of(path: Path) -> str:
    try:
        return path.with_suffix(".holder").read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return "another program"


def _take(part: _Part, path: Path, holder: str) -> None:
    held = _held.get(path)
    if held and part.shared and held.holder == holder:
        held.count += 1
        return
    lock = None if held else _try_lock(path)
    if lock is None:
        raise RigError(f"{part.label} is in use by {_holder_of(path)}")
    try:
        path.with_suffix(".holder").write_text(holder, encoding="utf-8", errors="surrogateescape")
    except OSError as error:
        lock.release()
        raise RigError(f"cannot record instrument claims in {path.parent}: {error}") from None
    _held[path] = _Held(lock, holder)


def _release(path: Path) -> None:
    with _held_lock:
        _held[path].count -= 1
        if not _held[path].count:
            _held.pop(path).lock.release()
