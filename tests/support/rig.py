"""Real parts for tests and benchmarks: the two programs, ptys, Mosquitto and an independent subscriber.

Windows has no ptys, and no signal that one program can send to another without a console. There a serial port is a
loopback socket, and a program is asked to stop by a file, on which it gives itself a Ctrl-C.
"""

import asyncio
import contextlib
import io
import json
import os
import re
import select
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from pathlib import Path

import paho.mqtt.client as paho

from firmware_sim import flying
from firmware_sim.simulation import site_near_noon
from groundstation.common.system import HAS_PTY, find_installed, open_pty
from tests.support.in_process import run_here

_LIVE_COMMANDS = {"run", "demo", "replay"}
OWN_BROKERS = ("embedded", "child")
ENV = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
WINDOWS = sys.platform == "win32"
_CTRL_C_WHEN_FILE_EXISTS = """
import os, signal, threading, time
def _watch():
    while not os.path.exists({path!r}):
        time.sleep(0.05)
    signal.raise_signal(signal.SIGINT)
threading.Thread(target=_watch, daemon=True).start()
"""
_PLAIN_AMQTT = """
import asyncio, sys
from amqtt.broker import Broker
async def main():
    listeners = {"default": {"type": "tcp", "bind": sys.argv[1]}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": listeners, "plugins": plugins}).start()
    await asyncio.Event().wait()
asyncio.Runner(loop_factory=asyncio.SelectorEventLoop).run(main())
"""


def find_program(name):
    return find_installed(name)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


async def until(condition, what="", timeout_s=40):
    """The time limit only ends a test that has already failed."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what or condition}"
        await asyncio.sleep(0.02)
    return value


def run(*arguments, program="groundstation", code=0, process=False, **options):
    """A command's outcome. It runs in this process unless asked, or unless it needs streams or threads of its own."""
    words = [*map(str, arguments)]
    is_alone = threading.current_thread() is threading.main_thread() and not _has_running_loop()
    if is_alone and not process and options.keys() <= {"cwd"} and _LIVE_COMMANDS.isdisjoint(words[:1]):
        done = run_here(program, words, **options)
    else:
        command = [sys.executable, "-m", program, *words]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", **({"env": ENV} | options))
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def _has_running_loop():
    with contextlib.suppress(RuntimeError):
        return bool(asyncio.get_running_loop())
    return False


def decode(*arguments):
    return [json.loads(line) for line in run("decode", *arguments).stdout.splitlines()]


def simulated_frames(flight, count, scenario="nominal", **options):
    """Undamaged frames of a flight that is at noon now."""
    chosen, now_s = flying.choose_scenario(scenario), time.time()
    simulation = flying.new_simulation(
        flight, chosen, now_s, site_near_noon(flight, chosen, now_s), **options
    )
    return [sent.frame for sent in simulation.frames(count)]


def _our_program(package, log_stem, patch=""):
    """The start of a command line for `Process`. `patch` is Python that runs first."""
    stopping = _CTRL_C_WHEN_FILE_EXISTS.format(path=f"{log_stem}.stop") if WINDOWS else ""
    return [sys.executable, "-c", f"{stopping}{patch}\nfrom {package}.cli import main\nmain()"]


class Process:
    def __init__(self, command, log_stem, **options):
        self._stop_file = Path(f"{log_stem}.stop") if WINDOWS and command[0] == sys.executable else None
        self._out, self._log = Path(f"{log_stem}.out"), Path(f"{log_stem}.log")
        with self._out.open("ab") as out, self._log.open("ab") as log:
            options = {"env": ENV, "stdin": subprocess.DEVNULL, "stdout": out, "stderr": log} | options
            self.process = subprocess.Popen([str(part) for part in command], **options)

    @property
    def out(self):
        return self._out.read_text(encoding="utf-8", errors="replace")

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    async def stop(self, sign=signal.SIGTERM):
        if self._stop_file:
            self._stop_file.touch()
        else:
            self.process.send_signal(sign)
        return await self.ended()

    async def kill(self):
        self.process.kill()
        await self.ended()

    async def ended(self):
        await until(lambda: self.process.poll() is not None, "the process to end")
        return self.process.returncode

    def close(self):
        self.process.kill()
        self.process.wait()


class Daemon(Process):
    async def ready(self):
        await until(lambda: "Dashboard" in self.out or self.process.poll() is not None, "the daemon to start")
        found = re.search(r"Dashboard (\S+) +MQTT \S+:(\d+)", self.out)
        assert found, self.log
        self.url, self.broker_port = found[1], int(found[2])
        self.recording = self.record / self.state()["recording"]
        return self

    def get(self, path, **headers):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(urllib.request.Request(self.url + path, headers=headers), timeout=20) as reply:
            return json.load(reply)

    def state(self):
        return self.get("state")

    def link(self):
        return self.state()["link"]


class Subscriber:
    """paho by itself: it shares none of the station's code."""

    def __init__(self, port, topic="#", *, name="", password=None, ca_file=None, transport="tcp"):
        self.messages, self.subscribed = [], threading.Event()
        self.client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, name, clean_session=not name, transport=transport
        )
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.reconnect_delay_set(1, 1)
        if password:
            self.client.username_pw_set(*password)
        if ca_file:
            self.client.tls_set(str(ca_file))
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()

    def texts(self, tail):
        return [m.payload.decode() for m in list(self.messages) if m.topic.endswith(f"/{tail}")]

    def json(self, tail):
        return [json.loads(text) for text in self.texts(tail)]

    def last(self, tail):
        return json.loads((self.texts(tail) or [""])[-1] or "{}")  # an empty message clears a retained one

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Pty:
    """A serial port with a stable name, as udev gives, that can be unplugged."""

    def __init__(self, path):
        self.path, self._descriptors = path, ()
        self.plug()

    def plug(self):
        *self._descriptors, name = open_pty()
        self.path.symlink_to(name)

    def write(self, data):
        while data:
            data = data[os.write(self._descriptors[0], data) :]

    async def send(self, data):
        await asyncio.to_thread(self.write, data)

    def close(self):
        self.path.unlink(missing_ok=True)
        for descriptor in self._descriptors:
            os.close(descriptor)
        self._descriptors = ()


class SocketPort:
    """Stands in for a Pty: a `socket://` port that serves whoever has it open."""

    def __init__(self):
        self._number, self._client = 0, None
        self.plug()
        self.path = f"socket://127.0.0.1:{self._number}"

    def plug(self):
        self._server = socket.create_server(("127.0.0.1", self._number))
        self._server.settimeout(40)
        self._number = self._server.getsockname()[1]

    def _has_reader(self):
        with contextlib.suppress(ConnectionError):
            while self._client:
                if not select.select([self._client], [], [], 0)[0]:
                    return True
                if not self._client.recv(4096):
                    break
        return False

    def _hang_up(self):
        if self._client:
            self._client.close()
        self._client = None

    def write(self, data):
        while not self._has_reader():
            self._hang_up()
            self._client = self._server.accept()[0]
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.sendall(data)

    async def send(self, data):
        await asyncio.to_thread(self.write, data)

    def close(self):
        self._server.close()
        self._hang_up()


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Rig:
    """Starts things in one folder, and ends them all."""

    def __init__(self, folder, mosquitto=lambda: "mosquitto"):
        self.folder, self._mosquitto, self._started = Path(folder), mosquitto, []

    def keep(self, thing):
        self._started.append(thing)
        return thing

    def _stem(self, name):
        return self.folder / f"{name}-{len(self._started)}"

    def pty(self):
        return self.keep(Pty(self._stem("port")) if HAS_PTY else SocketPort())

    def start(self, *arguments, command="run", patch="", **options):
        """`patch` is Python that runs first in the daemon's process, to bring about a fault."""
        record = self.folder / "recordings"
        defaults = {"--record": record, "--http": ":0"} | (
            {} if "--mqtt" in arguments else {"--broker": ":0"}
        )
        more = [part for pair in defaults.items() if pair[0] not in arguments for part in pair]
        stem = self._stem("daemon")
        line = [*_our_program("groundstation", stem, patch), command, *arguments, *more]
        options["env"] = options.get("env", ENV) | {"XDG_STATE_HOME": str(self.folder / "state")}
        daemon = self.keep(Daemon(line, stem, cwd=self.folder, **options))
        daemon.record = record
        return daemon

    async def daemon(self, *arguments, **options):
        return await self.start(*arguments, **options).ready()

    def program(self, *arguments):
        stem = self._stem(arguments[0])
        return self.keep(Process([*_our_program("groundstation", stem), *arguments], stem, cwd=self.folder))

    def simulator(self, *arguments, **options):
        stem = self._stem("sim")
        return self.keep(Process([*_our_program("firmware_sim", stem), *arguments], stem, **options))

    async def simulator_port(self, *arguments):
        if not HAS_PTY and "--to" not in arguments:
            arguments += ("--to", "tcp://:0")  # the default there is a fixed port, which may be taken
        simulator = self.simulator(*arguments)
        await until(lambda: simulator.out.endswith("\n") or simulator.process.poll() is not None)
        assert simulator.out, simulator.log
        port = simulator.out.strip()
        if port.startswith("/dev/"):
            # A station goes on trying a pty that has ended. While this is open, no other test gets its number.
            self.keep(io.FileIO(os.open(port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)))
        return port

    async def mosquitto(self, port=None, config=None, more=""):
        port, stem = port or free_port(), self._stem("mosquitto")
        config = (
            config
            or f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\nset_tcp_nodelay true\n"
        )
        # Run as root, Mosquitto would otherwise become a user who cannot read the test's folder.
        Path(f"{stem}.conf").write_text(f"user root\n{config}\n{more}\n", encoding="utf-8")
        return await self._broker([self._mosquitto(), "-c", f"{stem}.conf"], stem, port)

    async def any_broker(self):
        """One to join, for a test that does not mind which: Mosquitto, or else amqtt as its makers ship it."""
        if find_program("mosquitto"):
            return await self.mosquitto()
        port = free_port()
        line = [sys.executable, "-c", _PLAIN_AMQTT, f"127.0.0.1:{port}"]
        return await self._broker(line, self._stem("amqtt"), port)

    async def _broker(self, command, stem, port):
        broker = self.keep(Process(command, stem))
        await until(lambda: listening(port) or broker.process.poll() is not None, "the broker")
        assert broker.process.poll() is None, broker.log
        broker.port, broker.url = port, f"mqtt://127.0.0.1:{port}"
        return broker

    async def broker_options(self, broker):
        """`embedded` is the station's Python broker, `child` its own Mosquitto, and `mosquitto` one to join.

        `auto` is whichever of its own the station chooses, and `joined` is `any_broker`.
        """
        if broker == "auto":
            return ()
        if broker == "joined":
            return "--mqtt", (await self.any_broker()).url
        if broker == "mosquitto":
            return "--mqtt", (await self.mosquitto()).url
        if broker == "child":
            self._mosquitto()
        return "--own-broker", {"embedded": "python", "child": "mosquitto"}[broker]

    async def subscriber(self, port, *arguments, **options):
        subscriber = self.keep(Subscriber(port, *arguments, **options))
        await until(subscriber.subscribed.is_set, "the subscription")
        return subscriber

    def close(self):
        for thing in reversed(self._started):
            thing.close()


async def station(rig, broker, *arguments, **options):
    """A daemon on a new pty, and a subscriber to everything."""
    port, chosen = rig.pty(), await rig.broker_options(broker)
    daemon = await rig.daemon("--source", port.path, "--station", "pad", *chosen, *arguments, **options)
    return port, daemon, await rig.subscriber(daemon.broker_port)


async def stop_in_hearing(daemon, subscriber):
    """The station's own broker does not wait long for a subscriber that is behind, as one is on a busy machine."""
    asked_ms = 1000 * time.time()
    await until(
        lambda: (link := subscriber.last("link")).get("time_ms", 0) > asked_ms and not link["scans_waiting"]
    )
    assert await daemon.stop() == 0
    await until(lambda: subscriber.texts("status")[-1:] == ["offline"], "offline")


def counters(subscriber):
    return [scan["counter"] for scan in subscriber.json("scan")]
