"""Fifty flight hours through the real daemon at high speed, with faults at random. Needs Linux and Mosquitto."""

import argparse
import asyncio
import json
import math
import random
import resource
import shutil
import signal
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from itertools import groupby
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import psutil
from rich.progress import Progress

from benchmarks.common import Scorecard, program
from benchmarks.soak_memory import HEAP_METER, PLANTED_LEAK, WITH_ONE_HEAP, Use, use_of
from benchmarks.soak_payloads import PAYLOADS, Bits, Frame
from groundstation.common.utc import iso
from groundstation.scans.chain import decode_pieces, find_frames
from groundstation.scans.readings import pc_time_s
from groundstation.sources.stored import open_input
from tests.support.faults import (
    BROKEN_WHILE_FILE_EXISTS,
    MOVABLE_CLOCK,
    NO_BYTECODE,
    set_clock,
    stall_a_browser,
    stall_a_subscriber,
)
from tests.support.rig import Rig, free_port, listening, run, until

STRETCH_FRAMES = (300, 1500)
MAX_WAITING_SCANS = 2000
RESTARTS_IN_FIRST = 0.2
"""Of the flight. A restart would hide a leak, so one process flies the rest."""
FULL_HOURS, FILLING_HOURS = 50, 20
"""The page's history and the other bounded stores take this long to fill."""
MOST_GROWTH_MB = 1.5
DATED_WITHIN_S = 1.5
"""These payloads' clocks tick in whole seconds."""
UNTIED_SCANS = 5
DAY_S = 86_400
SLEEPING_PC = """
real_gettime, stepped_time = time.clock_gettime, time.time
def slept_s():
    return float(pathlib.Path("slept").read_bytes().split(b";")[-2])
time.clock_gettime = lambda clock: real_gettime(clock) + slept_s()
time.time = lambda: stepped_time() + slept_s()
"""
"""After MOVABLE_CLOCK. Time that is entered in the file `slept` passes on both of the daemon's clocks."""


class Due(NamedTuple):
    """A whole frame, and between which times of the PC's clock its scan must be dated."""

    frame: Frame
    earliest_s: float
    latest_s: float


class Soak:
    """Each fault is a method that sends one stretch of frames while it brings that fault about."""

    def __init__(self, rig: Rig, payload: str, seed: int, leak_bytes: int) -> None:
        self.rig, self.random, self.noise = rig, random.Random(seed), np.random.default_rng(seed)
        self.payload = PAYLOADS[payload](rig.folder, seed)
        self.port, self.broker_port, self.clock_s = rig.pty(), free_port(), 0
        self.recordings: list[Path] = []
        self.leak = PLANTED_LEAK.format(bytes_per_scan=leak_bytes) if leak_bytes else ""
        self.unsent: list[Frame] = []
        self.whole: list[Due] = []
        self.published_s: dict[int, float] = {}
        """Each scan's time, by its fingerprint."""
        self.sweeps: list[int] = []
        self.slept_s, self.waited_frames, self.unmarked_frames, self.reboots = 0.0, 0, 0, 0

    def now_s(self) -> float:
        """By the daemon's clock."""
        return time.time() + self.clock_s + self.slept_s

    def sleep_through(self, seconds: float) -> None:
        self.slept_s += seconds
        with (self.rig.folder / "slept").open("a", encoding="ascii") as file:
            file.write(f"{self.slept_s};")

    async def start(self) -> None:
        set_clock(self.rig.folder, 0)
        self.sleep_through(0)
        await self.start_daemon()
        topics = [("+/+/scan", 1), ("+/+/cell/+/sweep", 1)]
        self.subscriber = await self.rig.subscriber(self.broker_port, topics, name="lasting")

    async def start_daemon(self) -> None:
        broken = BROKEN_WHILE_FILE_EXISTS.format(module="groundstation.mqtt.topics", method="Topics.numbers")
        arguments = ("--source", self.port.path, "--broker", f":{self.broker_port}", *self.payload.options)
        self.daemon = await self.rig.daemon(
            *arguments,
            *await self.rig.broker_options("child"),
            patch=NO_BYTECODE + MOVABLE_CLOCK + SLEEPING_PC + broken + HEAP_METER + self.leak,
            env=WITH_ONE_HEAP,
        )
        self.bytes_sent = 0

    async def broker(self) -> psutil.Process:
        """The station's own Mosquitto."""
        station = psutil.Process(self.daemon.process.pid)

        def running() -> list[psutil.Process]:
            with suppress(psutil.NoSuchProcess):
                return [p for p in station.children() if p.name() == "mosquitto" and p.status() != "zombie"]
            return []

        return (await until(running, "Mosquitto"))[0]

    def frames(self, *, whole: bool, count: int = 0) -> list[Bits]:
        """The payload's next frames, as they are on the air."""
        sent = self.payload.next(count or self.random.randint(*STRETCH_FRAMES))
        self.unsent += sent if whole else []
        return [self.payload.on_air(frame.data) for frame in sent]

    async def send(self, *parts: Bits) -> None:
        """Returns once the daemon has read it all. Bytes that come in a rush are dated back at the bit rate."""
        began_s, data = self.now_s(), self.payload.as_received(np.concatenate(parts))
        await self.port.send(data)
        self.bytes_sent += len(data)
        await until(lambda: self.daemon.link()["bytes_recorded"] == self.bytes_sent, "the daemon to read")
        earliest_s = began_s - 8 * len(data) / self.payload.flight.frame.bit_rate
        self.whole += [Due(frame, earliest_s, self.now_s()) for frame in self.unsent]
        self.unsent = []

    async def fly(self) -> None:
        await self.send(*self.frames(whole=True))

    async def fly_into_a_cut(self) -> None:
        await self.send(*self.frames(whole=True), self.payload.cut(*self.frames(whole=False, count=1)))

    async def settle(self, waiting: int) -> None:
        await until(lambda: self.daemon.link()["scans_waiting"] <= waiting, "the broker to catch up", 120)
        messages = self.subscriber.messages
        for message in (messages.pop() for _ in range(len(messages))):
            said = json.loads(message.payload)
            if message.topic.endswith("/sweep"):
                self.sweeps.append(hash(tuple(said["current_ma"])))
            else:
                self.published_s[self.payload.fingerprint(said["counts"])] = said["time_ms"] / 1000

    async def second_program(self) -> None:
        second = self.rig.start("--source", self.port.path)
        await self.fly()
        assert await second.ended() == 2, second.log

    async def silence(self) -> None:
        await until(lambda: self.daemon.link()["state"] == "no_data")
        await self.fly()

    async def unplugged(self) -> None:
        await self.fly_into_a_cut()
        self.port.close()
        await asyncio.sleep(0.5)
        self.port.plug()

    async def reversed_bytes(self) -> None:
        await self.send(np.concatenate(self.frames(whole=False, count=200)).reshape(-1, 8)[:, ::-1].ravel())

    async def wrong_length(self) -> None:
        await self.send(*self.payload.wrong_length(self.frames(whole=False, count=200)))

    async def bit_errors_and_slips(self) -> None:
        parts = []
        for _ in range(20):
            parts += self.frames(whole=True, count=self.random.randint(1, 30))
            parts.append(self.payload.damaged(*self.frames(whole=False, count=1)))
        await self.send(*parts)

    async def noise_and_stuck_bits(self) -> None:
        bits = sum(map(len, self.frames(whole=False, count=200)))
        await self.send(self.noise.integers(0, 2, bits, np.uint8), np.zeros(bits, np.uint8))

    async def clock_step(self) -> None:
        self.clock_s += self.random.choice((-3600, 3600))
        set_clock(self.rig.folder, self.clock_s)
        await self.fly()

    async def broker_dies(self) -> None:
        await self.fly()
        (await self.broker()).kill()
        await self.fly()

    async def broker_stops_reading(self) -> None:
        (broker := await self.broker()).suspend()
        await self.fly()
        await asyncio.sleep(self.random.uniform(0, 6))
        with suppress(psutil.NoSuchProcess):  # the station may have replaced it
            broker.resume()

    async def readers_stall(self) -> None:
        await until(lambda: listening(self.broker_port), "the broker")
        with stall_a_browser(self.daemon), stall_a_subscriber(self.broker_port):
            await self.fly()

    async def output_raises(self) -> None:
        (self.rig.folder / "broken").touch()
        await self.fly()
        (self.rig.folder / "broken").unlink()

    async def disk_full(self) -> None:
        def limit(size: int) -> None:
            resource.prlimit(self.daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        limit((self.daemon.recording / "stream.bin").stat().st_size + 1000)
        await self.fly()
        assert not self.daemon.link()["recording"]
        limit(resource.RLIM_INFINITY)
        await until(lambda: self.daemon.link()["recording"])

    async def files_replaced(self) -> None:
        """By an older copy, as a sync tool does; or moved away, or overwritten in place."""
        folder, backup = self.daemon.recording, self.rig.folder / "backup"
        backup.mkdir()
        name = self.random.choice(["", "stream.bin", "stream.bin", "times.csv", "events.csv", "flight.toml"])
        copy = shutil.copytree(folder, backup / "copy") / name
        await self.fly()
        way = self.random.choice(("moved", "replaced", "overwritten") if name else ("moved", "replaced"))
        if way == "overwritten":
            shutil.copyfile(copy, folder / name)
        else:
            (folder / name).rename(backup / "moved")
        if way == "replaced":
            with suppress(OSError):  # the station may have been quicker
                copy.rename(folder / name)
        await self.fly()
        await asyncio.sleep(1)
        shutil.rmtree(backup)

    async def stalled(self) -> None:
        """The PC sleeps for minutes, and the port's buffer loses some of what came meanwhile."""
        for _ in range(4):  # on time, and of every kind
            await self.send(*self.frames(whole=True, count=1))
            await asyncio.sleep(0.5)
        await self.send(*self.frames(whole=True, count=1))
        last = self.whole[-1]
        await asyncio.sleep(0.3)
        self.daemon.process.send_signal(signal.SIGSTOP)
        backlog = self.frames(whole=True, count=200)
        self.frames(whole=False, count=50)
        backlog += self.frames(whole=True, count=200)
        first, lasted_s = len(self.whole), self.unsent[-1].time_s - last.frame.time_s
        self.sleep_through(lasted_s)
        asyncio.get_running_loop().call_later(0.2, self.daemon.process.send_signal, signal.SIGCONT)
        await self.send(*backlog)
        for index, (frame, _, _) in enumerate(self.whole[first:], first):
            later_s = frame.time_s - last.frame.time_s
            self.whole[index] = Due(frame, last.earliest_s + later_s, last.latest_s + later_s)
        self.waited_frames += len(backlog)
        await until(lambda: "behind" in self.daemon.state()["alarms"], "the alarm")
        await asyncio.sleep(1.5)

    async def payload_reboots(self) -> None:
        await self.fly()
        self.payload.reboot()
        self.reboots += 1
        await self.fly()

    async def killed(self) -> None:
        await self.fly_into_a_cut()
        await self.daemon.stop(signal.SIGKILL)
        self.recordings.append(self.daemon.recording)
        self.allow_for_a_lost_mark(self.daemon.recording)
        await until(lambda: not listening(self.broker_port), "its Mosquitto to end too")
        await self.start_daemon()

    def allow_for_a_lost_mark(self, recording: Path) -> None:
        """A kill may fall between a read's bytes and its time. Those frames are then dated by the payload's pace.

        That is right for a real payload, but this one flies far faster than the PC's clock runs.
        """
        stream = (recording / "stream.bin").read_bytes()
        rows = (recording / "times.csv").read_bytes().splitlines()[1:]
        marked = int(rows[-1].split(b",")[0]) if rows else 0
        whole, dated = (
            sum(map(len, find_frames(self.payload.flight, [each]))) for each in (stream, stream[:marked])
        )
        if not (count := whole - dated):
            return
        last = self.whole[max(0, len(self.whole) - count - 1)].frame
        for index, due in enumerate(self.whole[-count:], len(self.whole) - count):
            self.whole[index] = due._replace(latest_s=due.latest_s + due.frame.time_s - last.time_s)
        self.unmarked_frames += count


FAULTS = (
    Soak.second_program,
    Soak.silence,
    Soak.unplugged,
    Soak.reversed_bytes,
    Soak.wrong_length,
    Soak.bit_errors_and_slips,
    Soak.noise_and_stuck_bits,
    Soak.clock_step,
    Soak.broker_dies,
    Soak.broker_stops_reading,
    Soak.readers_stall,
    Soak.output_raises,
    Soak.disk_full,
    Soak.files_replaced,
    Soak.stalled,
    Soak.payload_reboots,
)


async def fly_with_faults(soak: Soak, hours: float) -> list[tuple[float, Use]]:
    """Returns the daemon's memory at each part of the flight. Every fault comes once before any comes again."""
    faults: Counter[str] = Counter()
    memory, coming = [], []
    await soak.start()
    with Progress(transient=True) as bar:
        task = bar.add_task("Flying", total=1)
        while (part := soak.payload.flown_s / 3600 / hours) < 1:
            coming = coming or soak.random.sample(FAULTS, len(FAULTS))
            is_restart = part < RESTARTS_IN_FIRST and (not faults or soak.random.random() < 0.1)
            fault = Soak.killed if is_restart else coming.pop()
            faults[fault.__name__.replace("_", " ")] += 1
            await fault(soak)
            await soak.fly()
            await soak.settle(MAX_WAITING_SCANS)
            if part >= 0.3:
                await soak.settle(0)
                memory.append((part, await use_of(soak.daemon.process.pid, soak.rig.folder)))
            bar.update(task, completed=part)
    await soak.settle(0)
    await asyncio.sleep(3)  # the subscriber may still be reconnecting
    await soak.settle(0)
    print("Faults:", ", ".join(f"{name} {count}" for name, count in sorted(faults.items())))
    return memory


def check_frames(card: Scorecard, soak: Soak, folders: list[Path]) -> bool:
    """Returns whether the recordings hold just the whole frames."""
    recorded = [bytes.fromhex(line) for each in folders for line in run("frames", each).stdout.split()]
    whole = [due.frame.data for due in soak.whole]
    found, sent = set(recorded), set(whole)
    figure = f"{len(found & sent):,} of {len(sent):,}"
    card.check("Whole frames in the recordings", figure, "all, in order", recorded == whole)
    for frame in found - sent:
        print("Never sent:", frame.hex())
    wrong = len(found - sent) + len(soak.published_s.keys() - {due.frame.fingerprint for due in soak.whole})
    card.check("Wrong frames recorded, or scans published", f"{wrong}", "none", not wrong)
    chances = soak.payload.chances
    card.note(
        "  damaged frames that only a CRC could catch",
        f"{chances}: 1 soak in {65_536 / max(chances, 1):.0f} lets one by",
    )
    card.note(
        "Scans that reached the subscriber",
        f"{len(soak.published_s):,}; a kill loses those still waiting in that process",
    )
    if sweeps := {hash(each) for each in soak.payload.sweeps_in(whole)}:
        wrong = sum(each not in sweeps for each in soak.sweeps)
        figure = f"{wrong} of {len(soak.sweeps):,}"
        card.check("Published sweeps that were not sent so", figure, "none", bool(soak.sweeps) and not wrong)
    return recorded == whole


def check_dates(card: Scorecard, soak: Soak, folders: list[Path]) -> None:
    flight = soak.payload.flight
    pieces = (open_input(folder).pieces(lambda _: None) for folder in folders)
    batches = ((scans.time_s, pc_time_s(scans)) for each in pieces for scans in decode_pieces(flight, each))
    time_s, by_pc_s = np.hstack([np.array(batch) for batch in batches])
    true_s, earliest_s, latest_s, published_s = np.array(
        [
            (frame.time_s, *due_s, soak.published_s.get(frame.fingerprint, math.nan))
            for frame, *due_s in soak.whole
        ]
    ).T
    misdated = ~((by_pc_s > earliest_s - DATED_WITHIN_S) & (by_pc_s < latest_s + DATED_WITHIN_S))
    for row in np.flatnonzero(misdated)[:10]:
        print(f"Scan {row} is dated {iso(by_pc_s[row])}, not {iso(earliest_s[row])} to {iso(latest_s[row])}")
    card.check("Scans misdated by the PC's clock", f"{misdated.sum()}", "none", not misdated.any())
    card.note("  of those checked, waited out a stall", f"{soak.waited_frames:,}")
    card.note("  lost their time mark to a kill", f"{soak.unmarked_frames:,}")
    if flight.has_clock:
        # A time of day takes its date from the PC, which this flight outruns.
        cycle_s = 1e12 if flight.tells("time_s") else DAY_S
        misdated = ~(np.abs((time_s - true_s + cycle_s / 2) % cycle_s - cycle_s / 2) < DATED_WITHIN_S)
        # Until a packet with the time has come, as after a reboot, only the PC's clock can date the others.
        by_pc = time_s == by_pc_s
        for row in np.flatnonzero(misdated & ~by_pc)[:10]:
            print(f"Scan {row} is dated {iso(time_s[row])}, and was sent at {iso(true_s[row])}")
        count = int((misdated & ~by_pc).sum())
        card.check("Scans misdated by the payload's clock", f"{count}", "none", not count)
        most = UNTIED_SCANS * (soak.reboots + len(folders))
        card.check(
            "  dated by the PC's instead",
            f"{by_pc.sum()}",
            f"{UNTIED_SCANS} for each start",
            by_pc.sum() <= most,
        )
    # In the dark, two boots may send the very same packet, whose scans cannot then be told apart.
    copies = Counter(due.frame.fingerprint for due in soak.whole)
    is_unique = np.array([copies[due.frame.fingerprint] == 1 for due in soak.whole])
    card.note("Scans that were sent twice alike", f"{(~is_unique).sum()}")
    differ = int((np.abs(published_s - time_s) > 0.002)[is_unique].sum())
    card.check("Scans published with another time than is recorded", f"{differ}", "none", not differ)


def check_memory(card: Scorecard, memory: list[tuple[float, Use]], hours: float) -> None:
    """What is waiting in a queue comes and goes, but a leak lifts the least that is ever in use."""
    early, late = ([use for part, use in memory if low <= part < low + 0.2] for low in (0.5, 0.8))
    if not (early and late):
        return
    early_mb, late_mb = (min(use.heap_mb for use in uses) for uses in (early, late))
    work, figure = (
        "Heap in use at 50-70 % of the flight, and at 80-100 %",
        f"{early_mb:.1f} MB, then {late_mb:.1f} MB",
    )
    if 0.5 * hours < FILLING_HOURS:
        card.note(work, f"{figure}; so short a flight cannot show a leak")
    else:
        card.check(work, figure, f"under {MOST_GROWTH_MB} MB more", late_mb < early_mb + MOST_GROWTH_MB)
    tenths = groupby(memory, lambda each: int(10 * each[0]))
    card.note("  by tenths", " ".join(f"{min(use.heap_mb for _, use in uses):.1f}" for _, uses in tenths))
    early_mb, late_mb = (median(use.resident_mb for use in uses) for uses in (early, late))
    card.note("  resident, with the allocator's free space", f"{early_mb:.0f} MB, then {late_mb:.0f} MB")
    before, after = (min(use.handles for use in uses) for uses in (early, late))
    card.check("Open files and threads", f"{before}, then {after}", "at most 4 more", after <= before + 4)


async def main(payload: str, hours: float, seed: int, leak: int) -> None:
    card, began_s = Scorecard(), time.monotonic()
    with tempfile.TemporaryDirectory() as folder, closing(Rig(folder, lambda: program("mosquitto"))) as rig:
        soak = Soak(rig, payload, seed, leak)
        memory = await fly_with_faults(soak, hours)
        card.note("Flown", f"{soak.payload.flown_s / 3600:.1f} hours in {time.monotonic() - began_s:.0f} s")
        card.note("The last process's log", f"{len(soak.daemon.log) / 1e3:.0f} kB")
        lost_bytes = soak.daemon.link()["bytes_lost"]
        card.check("Bytes that the station says it lost", f"{lost_bytes}", "none", not lost_bytes)
        assert await soak.daemon.stop() == 0
        folders = [*soak.recordings, soak.daemon.recording]
        if check_frames(card, soak, folders):
            check_dates(card, soak, folders)
    check_memory(card, memory, hours)
    card.finish()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--payload", choices=PAYLOADS, default="default")
    parser.add_argument("--hours", type=float, default=FULL_HOURS, help="5 brings each fault about once")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--leak", type=int, default=0, help="bytes a scan, planted to show that the check fails"
    )
    asyncio.run(main(**vars(parser.parse_args())))
