"""The folder that the station's own Mosquitto runs in: its configuration, access rules and saved sessions.

Mosquitto is started in this folder, and every path in the configuration is relative. So it needs no right to
the folders above, which it loses when root starts it, and the folder's name may hold any character.
"""

import base64
import contextlib
import hashlib
import os
import secrets
import shutil
import tempfile
import time
from pathlib import Path

import structlog

from groundstation.common.errors import reason
from groundstation.common.network import Address
from groundstation.common.system import give_to, state_folder, unprivileged_user
from groundstation.mqtt.topics import ROOT

CONFIGURATION = "mosquitto.conf"
MEMORY_LIMIT_BYTES = 64 << 20
_FORGOTTEN_AFTER_S = 2 * 24 * 3600
_HASH_ITERATIONS = 101  # mosquitto_passwd's own number; the password is 192 random bits

_SETTINGS = """\
allow_anonymous true
password_file passwords
acl_file acl
# A retained message is sent only if its sender may still publish it. Each run of the station has a new user
# name, so nothing that an earlier run retained is ever sent.
check_retain_source true

persistence true
persistence_location sessions/
autosave_interval 30
persistent_client_expiration 1d

# Telegraf holds up to 1000 messages, and acknowledges them only when it has stored them.
max_inflight_messages 1000
max_queued_messages 20000
max_queued_bytes 16777216
max_packet_size 262144
set_tcp_nodelay true
sys_interval 2

log_dest stderr
log_timestamp false
log_type error
log_type warning
log_type notice
log_type information
log_type subscribe
"""

# Mosquitto tries a client's own `topic` lines first, and then the `pattern` lines, which are for everybody.
# `deny` forbids reading too, so it must be a pattern: by then, a reader and the station have been let through.
_ACCESS_RULES = """\
topic read #
topic read $SYS/#

user {user}
topic write {root}/#
topic read $SYS/#

pattern deny {root}/#
pattern write #
pattern write $SYS/broker/connection/%c/state
"""

log = structlog.get_logger()


def _password_line(user: str, password: str) -> str:
    """As mosquitto_passwd writes it. That program would need the password in its command line or a file."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ITERATIONS)
    return f"{user}:$7${_HASH_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"


def _listener(address: Address, protocol: str) -> str:
    family = "ipv6" if ":" in address.host else "ipv4"
    lines = (f"listener {address.port} {address.host}", f"protocol {protocol}", f"socket_domain {family}")
    return "\n".join(("", *lines, "max_connections 100", ""))


def _folder_for(port: int) -> Path:
    """Clients know a broker by its port, so their sessions are kept by port, whatever the station's name."""
    try:
        parent = state_folder() / "groundstation"
        parent.mkdir(0o700, parents=True, exist_ok=True)
        for old in parent.glob("broker-*/sessions"):
            with contextlib.suppress(OSError):
                if time.time() - old.stat().st_mtime > _FORGOTTEN_AFTER_S:
                    shutil.rmtree(old.parent)
        (folder := parent / f"broker-{port}").mkdir(exist_ok=True)
        return folder
    except (OSError, RuntimeError) as error:  # the latter, for a user with no home
        log.warning(
            f"MQTT sessions will not outlast this run, as there is nowhere to keep them ({reason(error)}); "
            "set XDG_STATE_HOME to a folder that this user can write to"
        )
        return Path(tempfile.mkdtemp(prefix="groundstation-broker-"))


class MosquittoFiles:
    def __init__(self, address: Address, websocket: Address | None, user: str, password: str) -> None:
        self.folder = _folder_for(address.port)
        self._owner = unprivileged_user("mosquitto")
        configuration = f"{_SETTINGS}memory_limit {MEMORY_LIMIT_BYTES}\n"
        configuration += f"user {self._owner}\n" if self._owner else ""
        configuration += _listener(address, "mqtt")
        configuration += _listener(websocket, "websockets") if websocket else ""
        self._texts = {
            "passwords": _password_line(user, password),
            "acl": _ACCESS_RULES.format(user=user, root=ROOT),
            CONFIGURATION: configuration,
        }

    def write(self) -> None:
        """Files that are already right are left alone, so that Mosquitto can be restarted on a full disk."""
        (self.folder / "sessions").mkdir(0o700, parents=True, exist_ok=True)
        for name, text in self._texts.items():
            path = self.folder / name
            if not path.exists() or path.read_bytes() != text.encode():
                path.unlink(missing_ok=True)
                with open(path, "xb", opener=lambda file, flags: os.open(file, flags, 0o600)) as file:
                    file.write(text.encode())
        if self._owner:
            self.folder.chmod(0o711)
            (self.folder / CONFIGURATION).chmod(0o644)  # it is read again after root's privileges are gone
            for name in ("passwords", "acl", "sessions"):
                give_to(self.folder / name, self._owner)  # newer versions warn of any other owner or group

    def forget_sessions(self) -> bool:
        """Returns whether any were saved."""
        saved = [*self.folder.glob("sessions/*")]
        for path in saved:
            path.unlink(missing_ok=True)
        return bool(saved)

    def swap_status_topic(self, topic: str) -> str:
        """Notes this station's status topic, and returns that of the last one to run here."""
        path, earlier = self.folder / "status-topic", ""
        with contextlib.suppress(OSError, ValueError):
            earlier = path.read_text(encoding="utf-8")
        with contextlib.suppress(OSError):
            path.write_text(topic, encoding="utf-8")
        return earlier or topic
