"""The VISA session to one SCPI instrument, shared by the channels that use it."""

import itertools
import re
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import cast

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource

from rig.errors import InstrumentError, RigError
from rig.instruments.model import Unit

import_module("pyvisa_py")  # PyVISA would import it on first use, which may be an emergency stop

MAX_REPLY_BYTES = 512
NO_VISA_DRIVER = (
    "USB and GPIB instruments need a VISA driver: install NI-VISA or Keysight IO Libraries "
    "(on Linux, `pip install pyusb` is enough for USB). LAN and serial instruments need none"
)
_managers_lock = threading.Lock()


def resource_manager(library: str) -> pyvisa.ResourceManager:
    """PyVISA keeps one manager a library for the whole process, so it is never closed."""
    with _managers_lock:
        try:
            return pyvisa.ResourceManager(library)
        except (OSError, ValueError, pyvisa.errors.Error) as error:
            raise RigError(f"the VISA library cannot be loaded ({error}). {NO_VISA_DRIVER}.") from None


def open_resource(resource: str, library: str | None, timeout_s: float) -> MessageBasedResource:
    # A raw socket needs no vendor library, and looking for one is slow.
    is_socket = resource.upper().endswith("SOCKET")
    manager = resource_manager(library or ("@py" if is_socket else ""))
    name = resource.upper() if is_socket else re.sub(r"(?i)^COM(\d+)$", r"ASRL\1::INSTR", resource)
    try:
        session = cast(
            MessageBasedResource, manager.open_resource(name, open_timeout=round(timeout_s * 1000))
        )
    except ValueError as error:
        if resource.upper().startswith(("USB", "GPIB")) and re.search("install|backend", str(error)):
            raise RigError(f"{resource} cannot be opened. {NO_VISA_DRIVER}.") from None
        raise
    session.read_termination = session.write_termination = "\n"
    session.timeout = timeout_s * 1000
    # Vendors' libraries do this themselves, and PyVISA-py's attribute for it fails. Without it a command
    # that follows another waits about 40 ms.
    backend = getattr(session.visalib, "sessions", {}).get(session.session)
    if isinstance(connection := getattr(backend, "interface", None), socket.socket):
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return session


def describe(error: Exception) -> str:
    if isinstance(error, pyvisa.VisaIOError) and error.error_code == StatusCode.error_timeout:
        return "no reply in time"
    if isinstance(error, UnicodeError):
        return "the reply is not text"
    return str(error) or type(error).__name__


class Link:
    """Any failure closes the session, so a late or split reply is never taken for the next answer."""

    def __init__(self, unit: Unit, library: str | None) -> None:
        self.unit = unit
        self.identity = ""
        self._library = library
        self._session: MessageBasedResource | None = None
        self._identified = False
        self._stranger = False
        self._turns = threading.Condition()
        self._busy = False
        self._tickets = itertools.count()
        self._waiting: set[tuple[bool, int]] = set()
        self._failed = False
        self._pause_s = unit.dialect.pause_s
        self._until = 0.0
        self._last_io = 0.0
        self._users: set[object] = set()

    @contextmanager
    def turn(self, until: float, select: str | None = None, *, urgent: bool = False) -> Iterator[None]:
        """Have the instrument to oneself, identified and with an output selected.

        An urgent turn goes first, and does not wait for an identity: an instrument that no longer
        answers may still obey. Only one that has answered as something else is left alone.
        """
        self._wait_for_turn(until, urgent)
        try:
            self._until = until
            if self._session is None:
                self._open()
            if not self._identified and (self._stranger or not urgent):
                self._identify()
            # Another channel, or another process, may have selected a different output meanwhile.
            if select:
                self.write(select)
            yield
        except BaseException:
            self._failed = True
            self._drop()
            raise
        finally:
            with self._turns:
                self._busy = False
                self._turns.notify_all()

    def write(self, command: str) -> None:
        with self._io(command) as session:
            session.write(command)

    def query(self, command: str) -> str:
        with self._io(command) as session:
            session.write(command)
            if self.unit.dialect.reply_pause_s:
                time.sleep(self.unit.dialect.reply_pause_s)
            reply = session.read_bytes(MAX_REPLY_BYTES, break_on_termchar=True).decode("ascii")
        if len(reply) >= MAX_REPLY_BYTES:
            raise InstrumentError(f"{self.unit.label} answered {command} without end")
        return reply.strip(" \t\r\n\0")

    def identify(self, until: float) -> None:
        """Ask afresh who is there, in a new session if the old one has died unnoticed."""
        stale, self._identified = self._session is not None, False
        try:
            with self.turn(until):
                return
        except InstrumentError:
            if not stale:
                raise
        with self.turn(until):
            return

    def doubt(self) -> None:
        """Begin the next turn with *IDN?, which shows up a stray reply that has put the rest out of step."""
        self._identified = False

    def join(self, user: object) -> None:
        self._users.add(user)

    def leave(self, user: object) -> None:
        """The last user to leave hands the instrument back to its front panel."""
        if user in self._users:
            self._users.discard(user)
            if not self._users:
                self.close(self.unit.dialect.close)

    def close(self, farewell: list[str] | None = None) -> None:
        if self._session is None:
            return
        with suppress(RigError), self.turn(time.monotonic() + 2, urgent=True):
            for command in farewell or ():
                self.write(command)
            self._drop()

    def _wait_for_turn(self, until: float, urgent: bool) -> None:
        """Turns go in the order asked for, so that a channel's long set-up does not starve its neighbour."""
        with self._turns:
            ticket = (not urgent, next(self._tickets))
            self._waiting.add(ticket)
            try:
                if not self._turns.wait_for(
                    lambda: not self._busy and min(self._waiting) == ticket, until - time.monotonic()
                ):
                    raise InstrumentError(f"{self.unit.label} is still busy with an earlier command")
                self._busy = True
            finally:
                self._waiting.discard(ticket)
                self._turns.notify_all()

    def _timeout_s(self) -> float:
        left_s = self._until - time.monotonic()
        if left_s < 0.01:
            raise InstrumentError(f"{self.unit.label} is answering too slowly")
        return min(self.unit.spec.timeout_s, left_s)

    @contextmanager
    def _io(self, command: str) -> Iterator[MessageBasedResource]:
        assert self._session is not None, "commands are sent within a turn"
        if (pause_s := self._last_io + self._pause_s - time.monotonic()) > 0:
            time.sleep(pause_s)
        timeout_s = self._timeout_s()
        try:
            self._session.timeout = timeout_s * 1000
            yield self._session
        except Exception as error:  # each VISA backend has exceptions of its own
            where = f"{self.unit.label} at {self.unit.spec.resource}"
            raise InstrumentError(f"{where} failed on {command}: {describe(error)}") from error
        finally:
            self._last_io = time.monotonic()

    def _open(self) -> None:
        resource, timeout_s = self.unit.spec.resource.strip(), self._timeout_s()
        try:
            self._session = open_resource(resource, self._library, timeout_s)
            if isinstance(self._session, pyvisa.resources.SerialInstrument):
                self._session.baud_rate = self.unit.spec.baud_rate
                self._session.write_termination = self.unit.dialect.serial_terminator
                self._pause_s = max(self._pause_s, self.unit.dialect.serial_pause_s)
            if self._failed and not resource.upper().endswith("SOCKET"):
                # Only a socket forgets a late reply on closing; the others keep it until they are cleared.
                with suppress(pyvisa.errors.Error, NotImplementedError):
                    self._session.clear()
        except RigError:
            raise
        except Exception as error:  # PyVISA-py raises a bare Exception when it cannot connect
            raise InstrumentError(
                f"{self.unit.label} at {resource} is unreachable: {describe(error)}"
            ) from error
        if not self._stranger:
            self._take_remote_control()

    def _take_remote_control(self) -> None:
        for command in self.unit.dialect.open:
            self.write(command)

    def _identify(self) -> None:
        unit, identity = self.unit, self.query("*IDN?")
        fields = [field.strip().casefold() for field in identity.split(",")]
        if len(fields) < 3 or re.fullmatch(r"[-+.\de]*", fields[0]):
            raise InstrumentError(f"{unit.label} answered *IDN? with {identity!r}")
        was_stranger, self._stranger = self._stranger, True
        if not unit.dialect.recognises(identity, unit.model_name):
            raise RigError(
                f"{unit.name} should be a {unit.model_name}, but {unit.spec.resource} answers as "
                f"{identity!r}. Correct the model or the resource in the rig file."
            )
        serial = unit.spec.serial or (self.identity and self.identity.split(",")[2])
        if serial and serial.strip().casefold() != fields[2]:
            raise RigError(
                f"{unit.label} should have serial number {serial.strip()}, "
                f"but {unit.spec.resource} answers as {identity!r}"
            )
        self.identity, self._identified, self._stranger = identity, True, False
        if was_stranger:
            self._take_remote_control()

    def _drop(self) -> None:
        session, self._session, self._identified = self._session, None, False
        if session is not None:
            with suppress(Exception):
                session.close()
