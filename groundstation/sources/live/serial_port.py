"""A serial device or pyserial URL as a live source."""

import contextlib
import errno
import io
import os
import select
from typing import Any

import serial

from groundstation.common.errors import GroundstationError, SourceBusy, SourceLost, reason
from groundstation.common.network import parse_address
from groundstation.common.system import keep_others_out, true_device_name
from groundstation.sources.base import READ_TIMEOUT_S, LiveSource

_MAX_READ_BYTES = 1 << 16
_FULL_READ_BYTES = 256
"""No system's buffer is smaller, so a shorter read has taken all that there was."""


class SerialSource(LiveSource):
    def __init__(
        self,
        name: str,
        baud: int = 9600,
        parity: str = "none",
        option: str = "--source",
        *,
        dtr: bool = True,
        rts: bool = True,
    ) -> None:
        self.name, self.is_serial_port = name, not name.startswith("socket://")
        if name.startswith(("socket://", "rfc2217://")):
            parse_address(name, option)
        try:
            self._port: Any = serial.serial_for_url(
                name,
                do_not_open=True,
                baudrate=baud,
                parity=parity[0].upper(),
                exclusive=True,
                timeout=READ_TIMEOUT_S,
            )
        except (ValueError, OSError) as error:
            raise GroundstationError(
                f"{option} {name}: {reason(error)}; give a serial device or a URL like socket://HOST:PORT"
            ) from None
        # pyserial throws away what has already arrived when it opens a port.
        for method in ("reset_input_buffer", "_reset_input_buffer"):
            setattr(self._port, method, lambda: None)
        self._preset_lines(dtr, rts)
        self._descriptor: int | None = None

    def _preset_lines(self, dtr: bool, rts: bool) -> None:
        """Set before the port opens, so that pyserial never raises a line that is to be off."""
        self._port.dtr, self._port.rts = dtr, rts
        if rts:
            return
        # Linux and macOS raise both lines on opening, and pyserial would lower DTR first. An ESP32 board
        # is reset by RTS without DTR, so RTS must go down first.
        update_dtr = self._port._update_dtr_state

        def update_rts_then_dtr() -> None:
            self._port._update_rts_state()
            update_dtr()

        self._port._update_dtr_state = update_rts_then_dtr

    def claim(self) -> None:
        if "://" not in self.name:
            self.open()

    def is_port(self, name: str) -> bool:
        """Whether `name` is this port, perhaps under another name such as udev's link."""
        return true_device_name(name) == true_device_name(self.name)

    def open(self) -> None:
        if self._port.is_open:
            return
        try:
            self._port.open()
        except Exception as error:  # pyserial lets termios.error and ValueError through
            raise self._explain_failure(error) from None
        self._descriptor = None
        with contextlib.suppress(io.UnsupportedOperation, AttributeError):
            self._descriptor = self._port.fileno()
        if self._descriptor is not None:
            self._port._timeout = 0  # `read` does the waiting; the public setter would set the port up again
            keep_others_out(self._descriptor, True)

    def _explain_failure(self, error: Exception) -> SourceLost:
        number = getattr(error, "errno", None)
        # Windows reports a port that is in use as a refusal of access.
        if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError(13" in str(error):
            return SourceBusy(
                f"{self.name} is in use by another program; close that program, or choose another port "
                "(`groundstation ports` lists them)"
            )
        if "://" in self.name:
            cause = reason(error.__context__ or error)
            return SourceLost(f"cannot reach {self.name}: {cause}; check that its server is running")
        if number == errno.EACCES:
            return SourceLost(f"no permission to open {self.name}; add this user to the dialout group")
        if number == errno.ENOENT or "FileNotFoundError" in str(error):
            return SourceLost(f"{self.name} is not there; plug it in (`groundstation ports` lists ports)")
        return SourceLost(
            f"cannot open {self.name}: {reason(error)}; check the name, the cable and the baud rate"
        )

    def read(self) -> bytes:
        data, self.has_more = self._read(), False
        if len(data) >= _FULL_READ_BYTES:
            with contextlib.suppress(OSError, ValueError):  # the next read meets the fault, and names it
                self.has_more = self._is_ready()
        return data

    def _is_ready(self) -> bool:
        if self._descriptor is None:
            return bool(self._port.in_waiting)
        return bool(select.select([self._descriptor], [], [], 0)[0])

    def _read(self) -> bytes:
        try:
            if self._descriptor is None:
                return bytes(self._port.read(self._port.in_waiting or 1))
            # Read only what has arrived. A read that waits for more loses its bytes if the port then fails.
            if not select.select([self._descriptor], [], [], READ_TIMEOUT_S)[0]:
                return b""
            if type(self._port) is not serial.Serial:
                return bytes(self._port.read(_MAX_READ_BYTES))
            # A device wakes us for every few bytes, and pyserial would wait on it a second time.
            if not (data := os.read(self._descriptor, _MAX_READ_BYTES)):
                raise EOFError
            return data
        except BlockingIOError:
            return b""
        except (OSError, ValueError, EOFError):
            raise SourceLost(
                f"{self.name} was unplugged or closed; check the cable and the receiver"
            ) from None

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except (OSError, ValueError) as error:
            raise SourceLost(f"cannot write to {self.name}: {reason(error)}") from None

    def close(self) -> None:
        if self._descriptor is not None:
            keep_others_out(self._descriptor, False)
            self._descriptor = None
        with contextlib.suppress(OSError):
            self._port.close()
