"""The user's own list of where alerts go. It is kept in their folder, apart from every campaign."""

import json
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from analysis.system.files import atomic_output
from analysis.system.paths import user_folder
from rig.errors import RigError

FORMAT_VERSION = 1
MOST_ADDRESSES, MAX_URL_LENGTH = 10, 2000
EXAMPLES = {
    "Phone (ntfy app)": "ntfys://ntfy.sh/a-long-name-of-your-own",
    "E-mail": "mailtos://user:password@example.org",
    "Slack, Teams, Discord": "the webhook's https:// address",
}


@dataclass(frozen=True)
class AlertAddress:
    url: str = field(repr=False)
    name: str  # what is shown in its place
    added_utc_s: float  # what happened before is not sent


def addresses_file() -> Path:
    return user_folder() / "alerts.json"


def service_of(url: str) -> str:
    """The service that an address leads to, such as Slack; empty if Apprise cannot use it."""
    if not url:
        return ""
    import apprise

    with overheard():
        services = apprise.Apprise()
        return str(next(iter(services)).service_name) if services.add(url) else ""


@contextmanager
def overheard() -> Iterator[list[str]]:
    """What Apprise would log meanwhile. It reaches no log, since it quotes addresses, as urllib3 does."""
    texts: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        texts.append(record.getMessage())
        return False

    logging.getLogger("urllib3").setLevel(logging.CRITICAL)
    (logger := logging.getLogger("apprise")).addFilter(keep)
    try:
        yield texts
    finally:
        logger.removeFilter(keep)


def saved_addresses() -> list[AlertAddress]:
    file = addresses_file()
    try:
        stored = json.loads(file.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise RigError(f"{file} was made by a newer Cellrig. Upgrade Cellrig to send alerts.")
        return [
            AlertAddress(str(a["url"]), str(a["name"]), float(a["added_utc_s"])) for a in stored["addresses"]
        ]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise RigError(f"{file} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise RigError(f"{file} is damaged: delete it, and set the alerts up again") from None


def checked_url(typed: str) -> str:
    url = typed.strip()
    if len(url) > MAX_URL_LENGTH or not service_of(url):
        raise RigError(
            f"this is not an address that alerts can be sent to. One looks like {EXAMPLES['E-mail']}"
        )
    return url


def add_address(url: str, name: str = "") -> AlertAddress:
    """Every campaign of this user on this PC then alerts it, those that are running included."""
    url, others = checked_url(url), saved_addresses()
    if same := [other for other in others if other.url == url]:
        raise RigError(f"this address is in the list already, as '{same[0].name}'")
    if len(others) >= MOST_ADDRESSES:
        raise RigError(f"alerts can go to {MOST_ADDRESSES} addresses at most: remove one first")
    stem, taken = " ".join(name.split())[:60] or service_of(url), {other.name for other in others}
    names = (stem, *(f"{stem} {number}" for number in range(2, MOST_ADDRESSES + 1)))
    address = AlertAddress(url, next(name for name in names if name not in taken), time.time())
    _save([*others, address])
    return address


def remove_address(name: str) -> None:
    addresses = saved_addresses()
    if name not in (names := [address.name for address in addresses]):
        raise RigError(f"no alert address is named '{name}'; there are: {', '.join(names) or 'none'}")
    _save([address for address in addresses if address.name != name])


def write_secret(file: Path, text: str) -> None:
    """Only its owner can read the file. On Windows the user's folder sees to that."""
    with (
        atomic_output(file, overwrite=True) as temporary,
        open(
            temporary, "w", encoding="utf-8", opener=lambda path, flags: os.open(path, flags, 0o600)
        ) as stream,
    ):
        stream.write(text)


def _save(addresses: list[AlertAddress]) -> None:
    stored = {"format_version": FORMAT_VERSION, "addresses": list(map(asdict, addresses))}
    write_secret(addresses_file(), json.dumps(stored, indent=2))
