"""How a station learns that the simulator is feeding it, without one byte of the stream being changed.

The simulator leaves a notice in a folder that every program on this PC can read. The notice names the port that it
sends on, and counts only while the simulator holds a lock on it. The system drops that lock when the process ends,
however it ends, so a real receiver that later has the same port is never taken for the simulator.
"""

import contextlib
import json
import os
import secrets
import socket
import stat
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from groundstation.common.origin import Origin
from groundstation.common.system import is_locked, lock_while_open, machine_folder
from groundstation.sources.live.replay import start_journal

_ABANDONED_AFTER_S = 60.0
_MAX_NOTICE_BYTES = 4096
_RTL_TCP_PORT = 1234


@dataclass(frozen=True)
class Notice:
    origin: Origin
    path: Path
    """If the stream has times of its own, their journal lies beside it."""
    site_deg: tuple[float, float] | None = None
    """Where a simulated flight was launched."""


def notice_folder() -> Path:
    return machine_folder("groundstation-simulators")


def device_key(name: str) -> str:
    return f"device {os.path.realpath(name)}"


def pipe_keys(descriptor: int) -> list[str]:
    """Both ends of a pipe have one number, where the system numbers them."""
    with contextlib.suppress(OSError):
        about = os.fstat(descriptor)
        if stat.S_ISFIFO(about.st_mode) and about.st_ino:
            return [f"pipe {about.st_dev} {about.st_ino}"]
    return []


def server_key(host: str, port: int) -> str:
    return f"server {host} {port}"


def sender_keys(host: str, port: int) -> list[str]:
    """UDP has no connection, so the simulator is known by the port that it sends from."""
    return [f"sender {port}"] if _is_this_pc(host) else []


def source_keys(name: str) -> list[str]:
    """Every key under which the simulator might serve this --source."""
    if name == "-":
        return pipe_keys(0)
    scheme, is_url, rest = name.partition("://")
    if not is_url:
        return [device_key(name)]
    if scheme.lower() not in ("socket", "rtl_tcp"):
        return []
    try:
        address = urlsplit(f"//{rest}")
        port = address.port or _RTL_TCP_PORT
        found = socket.getaddrinfo(address.hostname or "127.0.0.1", port, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        return []
    hosts = [str(entry[4][0]) for entry in found]
    everywhere = ["::" if ":" in host else "0.0.0.0" for host in hosts if _is_this_pc(host)]
    return [server_key(host, port) for host in (*hosts, *everywhere)]


def _is_this_pc(host: str) -> bool:
    """Only an address of this PC's own can be bound."""
    host = host.removeprefix("::ffff:")
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0))
    except OSError:
        return False
    return True


def standing_notices() -> Iterator[tuple[Notice, list[str]]]:
    """Each running simulator's notice, with the keys of its port."""
    for path in notice_folder().glob("*.json"):
        # A notice may be half written, withdrawn while we look, or not one of ours.
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            if path.is_file() and is_locked(path):
                with path.open("rb") as file:
                    said = json.loads(file.read(_MAX_NOTICE_BYTES))
                site_deg = (float(said["site"][0]), float(said["site"][1])) if said["site"] else None
                yield Notice(Origin(said["origin"]), path, site_deg), list(said["keys"])


@contextlib.contextmanager
def posted(
    origin: Origin,
    keys: Collection[str],
    site_deg: tuple[float, float] | None = None,
    *,
    own_times: bool = False,
) -> Iterator[Notice]:
    """The simulator's side. Raises OSError if the notice cannot be left."""
    folder = notice_folder()
    with contextlib.suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o1777)  # as /tmp itself: the station may run as another user
    _remove_abandoned(folder)
    path = folder / f"{secrets.token_hex(8)}.json"
    try:
        with path.open("xb", buffering=0) as file:
            path.chmod(0o644)
            file.write(json.dumps({"origin": origin, "keys": list(keys), "site": site_deg}).encode())
            if own_times:
                start_journal(path)
            lock_while_open(file.fileno())
            yield Notice(origin, path, site_deg)
    finally:
        _remove(path)


def _remove_abandoned(folder: Path) -> None:
    for path in folder.glob("*.json"):
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_AFTER_S and not is_locked(path):
                _remove(path)


def _remove(notice: Path) -> None:
    """The notice goes last: Windows refuses while a station has the journal open, and a later run tries again."""
    with contextlib.suppress(OSError):
        for path in sorted(notice.parent.glob(f"{notice.stem}.*"), key=lambda path: path == notice):
            path.unlink()
