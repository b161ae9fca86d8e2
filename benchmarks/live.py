"""The running daemon: its latency, share of the PC and highest rate, with each broker. Needs POSIX ptys."""

import argparse
import asyncio
import socket
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import psutil
from playwright.async_api import async_playwright

from benchmarks.common import FLIGHT, Scorecard, program
from firmware_sim.schedule import frames_in
from groundstation.common.origin import Origin
from groundstation.flight.load import example_paths, load_flight
from groundstation.recording.writer import Recorder
from tests.support.frames import edited_flight
from tests.support.rig import OWN_BROKERS, Daemon, Rig, counters, simulated_frames, station, until

LATENCY_SCANS = 300
LATENCY_EVERY_S = 0.1
LOAD_FOR_S = 60.0
IQ_SCANS = 40
RATE_FOR_S = 10.0
RATE_FACTORS = (100, 200, 300, 400, 600, 800, 1200, 1600)
KEPT_UP_WITHIN_S = 1.0
BROKERS = {"child": "own Mosquitto", "embedded": "Python broker", "mosquitto": "joined Mosquitto"}


def paced(write, frames: list[bytes], per_s: float) -> None:
    began_s, sent = time.monotonic(), 0
    while sent < len(frames):
        due = min(len(frames), int((time.monotonic() - began_s) * per_s) + 1)
        write(b"".join(frames[sent:due]))
        sent = due
        time.sleep(max(0.001, began_s + sent / per_s - time.monotonic()))


async def latency(card: Scorecard, rig: Rig, frames: list[bytes], broker: str, example: str = "") -> None:
    options = ("--config", example_paths()[example]) if example else ()
    port, daemon, everything = await station(rig, broker, *options)
    everything.close()
    subscriber = await rig.subscriber(daemon.broker_port, "+/+/scan")
    bare = paho.Client(paho.CallbackAPIVersion.VERSION2)
    bare.connect("127.0.0.1", daemon.broker_port)
    bare.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    bare.loop_start()

    def timed_ms(send, *arguments) -> float:
        before, began_s = len(subscriber.messages), time.monotonic()
        send(*arguments)
        time.sleep(LATENCY_EVERY_S)
        while len(subscriber.messages) == before and time.monotonic() < began_s + 10:
            time.sleep(LATENCY_EVERY_S)
        return 1000 * (subscriber.messages[before].timestamp - began_s)

    ours_ms, bare_ms = [], []
    for frame in frames[:LATENCY_SCANS]:
        port.write(frame[:-1])
        time.sleep(LATENCY_EVERY_S / 10)
        ours_ms.append(timed_ms(port.write, frame[-1:]))
        bare_ms.append(timed_ms(bare.publish, "bare/pad/scan", subscriber.messages[-1].payload, 1))
    bare.loop_stop()
    (ours, ours_99), (theirs, theirs_99) = np.percentile([ours_ms, bare_ms], [50, 99], axis=1).T
    card.note(
        f"A frame's last byte to `scan` ({', '.join(filter(None, (BROKERS[broker], example)))})",
        f"median {ours:.2f} ms, 99th percentile {ours_99:.2f} ms",
    )
    card.note(
        "  a bare publish of the same payload", f"median {theirs:.2f} ms, 99th percentile {theirs_99:.2f} ms"
    )
    card.check("  ratio of the medians", f"{ours / theirs:.1f} times", "at most 4", ours <= 4 * theirs)


def record_until_now(folder: Path, frames: list[bytes]) -> None:
    """The flight so far, for the station to pick up. Sent in a rush instead, its scans would have false times."""
    recorder, now_s = Recorder(folder, FLIGHT, "pad", Origin.LIVE), time.time()
    for number, frame in enumerate(frames, 1 - len(frames)):
        recorder.append(frame, time_s := now_s + number * FLIGHT.frame.period_s)
        recorder.mark(time_s)
    recorder.close(now_s)


async def load(card: Scorecard, rig: Rig, frames: list[bytes], broker: str) -> None:
    count = round(LOAD_FOR_S / FLIGHT.frame.period_s)
    record_until_now(rig.folder / "recordings" / "earlier", frames[:-count])
    port, daemon, subscriber = await station(rig, broker)
    await until(lambda: f"({len(frames) - count} scans)" in daemon.log, "the flight so far")
    # A serial port hands over a few bytes at a time, not whole frames.
    pieces = [frame[at : at + 4] for frame in frames[-count:] for at in range(0, len(frame), 4)]
    await watched(card, daemon, BROKERS[broker], lambda: paced(port.write, pieces, len(pieces) / LOAD_FOR_S))
    await until(lambda: len(subscriber.texts("scan")) == count)


async def load_with_sweeps(card: Scorecard, rig: Rig, frames: list[bytes], broker: str, example: str) -> None:
    port, daemon, subscriber = await station(rig, broker, "--config", example_paths()[example])
    count = frames_in(load_flight(example_paths()[example]), LOAD_FOR_S)
    pieces = [frame[at : at + 4] for frame in frames[:count] for at in range(0, len(frame), 4)]
    work = f"{BROKERS[broker]}, {example}"
    await watched(card, daemon, work, lambda: paced(port.write, pieces, len(pieces) / LOAD_FOR_S))
    await until(lambda: len(subscriber.texts("scan")) == count and subscriber.texts("sweep"))


async def watched(card: Scorecard, daemon: Daemon, work: str, send: Callable[[], None]) -> None:
    """The daemon's share of the PC while `send` runs, and a browser shows a module's view."""
    process = psutil.Process(daemon.process.pid)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=program("chromium"), args=["--disable-background-networking"]
        )
        page = await browser.new_page()
        await page.goto(daemon.url)
        await page.locator(".tile").first.click()
        await page.wait_for_selector("#plot .scatterlayer", state="attached")
        children = process.children()
        for each in (process, *children):
            each.cpu_percent()
        await asyncio.to_thread(send)
        cpu_pct, memory_mb = process.cpu_percent(), process.memory_info().rss / 1e6
        children_pct = sum(child.cpu_percent() for child in children)
        children_mb = sum(child.memory_info().rss for child in children) / 1e6
        await browser.close()
    card.check(
        f"The daemon, a subscriber, a browser ({work})",
        f"{cpu_pct:.1f} % of a core",
        "at most 5 %",
        cpu_pct <= 5,
    )
    card.check("  its memory", f"{memory_mb:.0f} MB", "at most 150 MB", memory_mb <= 150)
    if children:
        card.note(
            "  Mosquitto and its guard, beside it", f"{children_pct:.2f} % of a core, {children_mb:.0f} MB"
        )


async def memory_on_iq(card: Scorecard, rig: Rig, frames: list[bytes], broker: str) -> None:
    """Behind a simulated dongle, with an hour of the flight picked up and the page's data being fetched."""
    folder = rig.folder / "flight"
    edited_flight(folder, add='[receiver]\nsignal = "iq"\nfrequency_hz = 1.4e9\noffset_hz = 50_000')
    record_until_now(rig.folder / "recordings" / "earlier", frames)
    source = await rig.simulator_port("run", "--config", folder, "--to", "rtl_tcp://:0", "--ebn0-db", 9)
    options = ("--config", folder, "--station", "pad", "--origin", "live", *await rig.broker_options(broker))
    daemon = await rig.daemon("--source", source, *options)
    await rig.subscriber(daemon.broker_port)
    process, most_mb = psutil.Process(daemon.process.pid), 0.0
    while daemon.link()["frames_good"] < IQ_SCANS:
        daemon.get("history?columns=0")
        most_mb = max(most_mb, process.memory_info().rss / 1e6)
        await asyncio.sleep(0.5)
    work = f"The daemon on 1.024 MS/s IQ ({BROKERS[broker]})"
    card.check(work, f"{most_mb:.0f} MB", "at most 150 MB", most_mb <= 150)


async def highest_rate(card: Scorecard, rig: Rig, frames: list[bytes], broker: str) -> None:
    port, daemon, everything = await station(rig, broker)
    everything.close()
    subscriber, best = await rig.subscriber(daemon.broker_port, "+/+/scan"), 0
    for factor in RATE_FACTORS:
        per_s = factor / FLIGHT.frame.period_s
        count, began_s = round(per_s * RATE_FOR_S), time.monotonic()
        subscriber.messages.clear()
        await asyncio.to_thread(paced, port.write, frames[:count], per_s)
        await asyncio.sleep(began_s + RATE_FOR_S + KEPT_UP_WITHIN_S - time.monotonic())
        in_time = len(subscriber.messages)
        if in_time != count or counters(subscriber) != list(range(count)):
            break
        best = factor
    card.check(
        f"Highest rate, no `scan` lost or late ({BROKERS[broker]})",
        f"{best} times the real one",
        "at least 200",
        best >= 200,
    )


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only",
        choices=[each.__name__ for each in (latency, load, load_with_sweeps, memory_on_iq, highest_rate)],
    )
    only, card = parser.parse_args().only, Scorecard()
    frames = simulated_frames(FLIGHT, round(RATE_FACTORS[-1] * RATE_FOR_S / FLIGHT.frame.period_s))
    swept = simulated_frames(load_flight(example_paths()["sweeps"]), LATENCY_SCANS)
    parts = [
        *((latency, frames, broker) for broker in BROKERS),
        (latency, swept, "embedded", "sweeps"),
        (load_with_sweeps, swept, "embedded", "sweeps"),
        *((load, frames[:7200], broker) for broker in OWN_BROKERS),
        *((memory_on_iq, frames[:7200], broker) for broker in OWN_BROKERS),
        *((highest_rate, frames, broker) for broker in BROKERS),
    ]
    for measure, *arguments in parts:
        if only not in (None, measure.__name__):
            continue
        with (
            tempfile.TemporaryDirectory() as folder,
            closing(Rig(folder, lambda: program("mosquitto"))) as rig,
        ):
            await measure(card, rig, *arguments)
    card.finish()


if __name__ == "__main__":
    asyncio.run(main())
