"""How a station is to run."""

from dataclasses import dataclass
from pathlib import Path

from groundstation.common.network import Address
from groundstation.common.origin import Origin
from groundstation.mqtt.client import RemoteBroker
from groundstation.sky.earth import Place


@dataclass(frozen=True, kw_only=True)
class StationOptions:
    station: str
    source: str | None
    follow: tuple[str, ...] = ()
    baud: int = 9600
    parity: str = "none"
    dtr: bool = True
    rts: bool = True
    """These two hold for the command port as well."""
    record: Path
    record_samples: bool = False
    fresh: bool = False
    origin: Origin | None = None
    """The user's word for it; otherwise the station finds out."""
    broker: Address | RemoteBroker
    """Where to run our own, or whose to join."""
    own_broker: str = "auto"
    """Which to run: auto, mosquitto or python."""
    websocket: Address | None = None
    home_assistant: bool = False
    http: Address
    http_may_move: bool = False
    """Nobody asked for that address, so the next free port will do."""
    command_port: str | None = None
    command_baud: int = 9600
    site: Place | None = None
    """Where the antenna stands, if not at the flight file's site."""
    rotator: Address | None = None
