"""The one place for calls that differ between Linux, macOS and Windows."""

import asyncio
import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any, TypeVar

from groundstation.common.errors import GroundstationError

if sys.platform == "win32":
    import ctypes
    import msvcrt
else:
    import fcntl
    import pwd
    import termios
    import tty

HAS_PTY = sys.platform != "win32"
_EVENT_SET_FOR_S = 0.05
_T = TypeVar("_T")


def run_loop(main: Coroutine[Any, Any, _T]) -> _T:
    """aiomqtt needs the selector loop, which is not the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(main)


def _stop_signals() -> list[signal.Signals]:
    """Ctrl-C, SIGTERM, a closed terminal (unless under nohup), and Ctrl-Break on Windows."""
    under_nohup = hasattr(signal, "SIGHUP") and signal.getsignal(signal.Signals["SIGHUP"]) == signal.SIG_IGN
    names = ("SIGINT", "SIGTERM", "SIGBREAK") if under_nohup else ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
    return [signal.Signals[name] for name in names if hasattr(signal, name)]


def on_stop_signal(handler: Callable[[], object]) -> None:
    for number in _stop_signals():
        signal.signal(number, lambda *_: handler())


class _Stopped(BaseException):
    pass


@contextlib.contextmanager
def tidy_stop() -> Iterator[Callable[[], None]]:
    """A signal to stop unwinds the block, so that it can clean up, and takes its usual effect afterwards.

    Once the function that this gives has been called, a signal waits for the block to end.
    """
    received: list[int] = []
    may_unwind = True

    def hold() -> None:
        nonlocal may_unwind
        may_unwind = False

    def receive(number: int, _: object) -> None:
        received.append(number)
        if may_unwind:
            hold()  # a second Ctrl-C must not break into the cleaning up
            raise _Stopped

    is_main = threading.current_thread() is threading.main_thread()  # no other thread is given signals
    usual = {number: signal.getsignal(number) for number in _stop_signals() if is_main}
    usual = {number: handler for number, handler in usual.items() if handler not in (None, signal.SIG_IGN)}
    unwound = False
    try:
        for number in usual:
            signal.signal(number, receive)
        yield hold
    except _Stopped:
        unwound = True
    finally:
        hold()
        for number, handler in usual.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
    if unwound:  # the usual handler let the program go on, but the block's work was not done
        raise KeyboardInterrupt


def sync_file(descriptor: int) -> None:
    if sys.platform == "darwin":  # there, fsync leaves the data in the drive's cache
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Make new names in a folder survive a power cut. Windows neither needs nor allows it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def keep_others_out(descriptor: int, wanted: bool) -> None:
    """pyserial's lock stops only programs that ask for it; this stops all but root's."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            fcntl.ioctl(descriptor, termios.TIOCEXCL if wanted else termios.TIOCNXCL)


def true_device_name(name: str) -> str:
    """One name for a serial port, whichever link or spelling leads to it."""
    if sys.platform == "win32":
        return name.upper().removeprefix("\\\\.\\")
    return os.path.realpath(name)


def machine_folder(name: str) -> Path:
    """Scratch space that two programs find alike, even if their shells set TMPDIR differently."""
    return (
        Path("/tmp" if sys.platform != "win32" and os.access("/tmp", os.R_OK) else tempfile.gettempdir())
        / name
    )


def _lock(descriptor: int, *, only_looking: bool) -> None:
    if sys.platform == "win32":
        # A lock on Windows stops others reading those bytes, so it is put far beyond the content.
        os.lseek(descriptor, 1 << 30, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if only_looking else msvcrt.LK_LOCK, 1)
        if only_looking:
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
    else:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB if only_looking else fcntl.LOCK_EX)


def lock_while_open(descriptor: int) -> None:
    """The system drops the lock when the file is closed or the process ends, even by a kill."""
    _lock(descriptor, only_looking=False)


def is_locked(path: Path) -> bool:
    with path.open("rb", buffering=0) as file:
        try:
            _lock(file.fileno(), only_looking=True)
        except (BlockingIOError, PermissionError):
            return True
    return False


def open_pty() -> tuple[int, int, str]:
    """A raw pseudo-terminal: our end, the port's end, and the port's path."""
    if sys.platform == "win32":
        raise GroundstationError("Windows has no pty; use tcp://127.0.0.1:5000 and a socket:// port")
    ours, port = os.openpty()
    tty.setraw(port)
    return ours, port, os.ttyname(port)


def unread_bytes(descriptor: int) -> int:
    if sys.platform == "win32":
        return 0
    return int.from_bytes(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)


def notify_systemd(state: str) -> None:
    """Report readiness or life to systemd, if it started us."""
    if sys.platform != "win32" and (address := os.environ.get("NOTIFY_SOCKET")):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, contextlib.suppress(OSError):
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


def steady_s() -> float:
    """A clock that nobody can set and that, where the system has one, runs on while the PC sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()


def find_installed(name: str) -> str | None:
    """A program on the path, or else where installers put one without adding it to the path."""
    if sys.platform == "win32":
        parents = [os.environ.get(key) for key in ("ProgramW6432", "ProgramFiles", "ProgramFiles(x86)")]
        folders = [os.environ.get(f"{name.upper()}_DIR"), *(f"{p}\\{name}" for p in parents if p)]
    else:
        folders = ["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin", "/opt/local/sbin"]
    found = shutil.which(name) or shutil.which(name, path=os.pathsep.join(filter(None, folders)))
    return found and str(Path(found).absolute())


def state_folder() -> Path:
    """Where this user's programs keep what must outlast a restart."""
    if chosen := os.environ.get("XDG_STATE_HOME"):
        return Path(chosen).absolute()
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    return Path.home() / ("Library/Application Support" if sys.platform == "darwin" else ".local/state")


def unprivileged_user(preferred: str) -> str | None:
    """The account for a child of root to run as. None for anyone else, whose children run as they do."""
    if sys.platform == "win32" or os.geteuid() != 0:
        return None
    for name in (preferred, "nobody"):
        with contextlib.suppress(KeyError):
            return pwd.getpwnam(name).pw_name
    return "root"


def give_to(path: Path, user: str) -> None:
    """To the user, and to that user's own group."""
    if sys.platform != "win32":
        account = pwd.getpwnam(user)
        os.chown(path, account.pw_uid, account.pw_gid)


# The guard leads the child's process group. Its input is a pipe from us, which closes however we end. It then
# gives the child a moment to notice, asks it to stop, and after 3 s kills it.
_GUARD_SCRIPT = """
trap '' HUP INT TERM
read child; read nothing
sleep 0.2; kill -TERM 0
tries=0
while [ $tries -lt 30 ] && kill -0 "$child"; do sleep 0.1; tries=$((tries + 1)); done
kill -KILL 0
"""

if sys.platform == "win32":
    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateJobObjectW.restype = _kernel.OpenProcess.restype = ctypes.c_void_p
    _kernel.OpenEventW.restype = ctypes.c_void_p

    def _end_with_us(pid: int) -> ctypes.c_void_p:
        """Puts a process in a job that Windows ends when its handle closes, as it does however we end."""
        extended_limits, kill_on_close, set_quota_and_terminate = 9, 0x2000, 0x0101
        # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, as 32-bit words. Only its flags are set.
        limits = (ctypes.c_uint32 * (36 if sys.maxsize > 1 << 32 else 28))()
        limits[4] = kill_on_close
        job = ctypes.c_void_p(_kernel.CreateJobObjectW(None, None))
        process = ctypes.c_void_p(_kernel.OpenProcess(set_quota_and_terminate, False, pid))
        try:
            if not (
                _kernel.SetInformationJobObject(job, extended_limits, limits, ctypes.sizeof(limits))
                and _kernel.AssignProcessToJobObject(job, process)
            ):
                raise ctypes.WinError(ctypes.get_last_error())
        finally:
            _kernel.CloseHandle(process)
        return job


class ChildProcess:
    """A program that cannot outlive this one, even if this one is killed, and that Ctrl-C does not reach.

    Linux's own PR_SET_PDEATHSIG would not do: it is cleared when the child gives up root's privileges.
    """

    def __init__(self, command: list[str], folder: Path, environment: dict[str, str]) -> None:
        null, pipe = subprocess.DEVNULL, subprocess.PIPE
        options: dict[str, Any] = {"stdin": null, "stdout": pipe, "stderr": subprocess.STDOUT}
        options |= {"cwd": folder, "env": environment, "encoding": "utf-8", "errors": "replace"}
        with contextlib.ExitStack() as undo:
            if sys.platform == "win32":
                self._process = subprocess.Popen(
                    command, creationflags=subprocess.CREATE_NO_WINDOW, **options
                )
                undo.callback(self._process.kill)
                undo.callback(_kernel.CloseHandle, _end_with_us(self._process.pid))
            else:
                guard = subprocess.Popen(
                    ["/bin/sh", "-c", _GUARD_SCRIPT],
                    bufsize=0,
                    stdin=pipe,
                    stdout=null,
                    stderr=null,
                    env={"PATH": os.defpath},
                    process_group=0,
                )
                undo.enter_context(guard)
                undo.callback(guard.kill)
                self._process = subprocess.Popen(command, process_group=guard.pid, **options)
                undo.callback(self._process.kill)
                assert guard.stdin
                guard.stdin.write(b"%d\n" % self._process.pid)
            self._undo = undo.pop_all()
        self.pid = self._process.pid

    @property
    def exit_code(self) -> int | None:
        return self._process.poll()

    def lines(self) -> Iterator[str]:
        """What it prints, until it ends."""
        assert self._process.stdout
        with self._process.stdout as output:
            yield from (line.rstrip() for line in output)

    def notify(self, signal_name: str, event_name: str) -> None:
        """Sends the signal. Windows has none, so there it sets the named event, if the child has made one."""
        if sys.platform == "win32":
            modify_state = 0x0002
            if event := ctypes.c_void_p(_kernel.OpenEventW(modify_state, False, event_name)):
                _kernel.SetEvent(event)
                # Mosquitto 2.1.0 to 2.1.2 never reset their events, and would act on this one for ever.
                time.sleep(_EVENT_SET_FOR_S)
                _kernel.ResetEvent(event)
                _kernel.CloseHandle(event)
        else:
            self._process.send_signal(signal.Signals[signal_name])

    def close(self, wait_s: float = 0.0) -> None:
        """Kills it, unless it ends by itself within `wait_s`."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(wait_s)
        self._undo.close()
        self._process.wait()
