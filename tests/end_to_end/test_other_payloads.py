"""Payloads other than the default, from a port to the broker, the page and the recording."""

import asyncio
import csv
import io
import json
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from groundstation.cli import app
from groundstation.flight.load import example_paths
from tests.support.payloads import PACKERS, binary_packet, csv_line, kiss_packet, written_flight
from tests.support.rig import counters, decode, run, station, until


async def test_a_real_satellites_packets_give_its_arrays_currents(rig, shared):
    folder = shared / "data" / "payloads" / "cygnss"
    with (folder / "expected.csv").open(encoding="utf-8") as file:
        expected = list(csv.DictReader(file))
    port, daemon, subscriber = await station(rig, "embedded", "--config", folder, "--home-assistant")
    await port.send((folder / "stream.tlm").read_bytes())
    await until(lambda: len(subscriber.texts("field/board_c")) == len(expected))
    for module in ("ram", "wake", "zenith"):
        heard = [float(text) for text in subscriber.texts(f"cell/{module}/mv")]
        assert heard == pytest.approx([float(row[f"{module}_mv"]) for row in expected], abs=1e-3)

    await asyncio.sleep(2.5)  # silence is no fault while the next packet is not yet due
    state = daemon.state()
    assert (state["link"]["state"], state["link"]["frames_bad"]) == ("locked", 0)
    assert state["scan"]["ram_mv"] == pytest.approx(float(expected[-1]["ram_mv"]), abs=1e-3)
    assert state["module_counts"] == [None] * 3
    assert state["link"]["clock_lead_s"] < -1e8
    assert any("behind the PC's" in note for note in state["notes"])
    assert [each["field"] for each in subscriber.last("meta")["fields"]] == ["array_v", "board_c"]
    entities = [json.loads(m.payload) for m in subscriber.messages if m.topic.endswith("/config")]
    assert len({entity["unique_id"] for entity in entities}) == 3 + 1 + 2 + 1

    assert await daemon.stop() == 0
    assert "no frames" not in daemon.log
    assert "failed" not in daemon.log
    assert decode(daemon.recording) == subscriber.json("scan")


async def test_a_subcommutated_value_is_held_for_the_page_and_fresh_in_scan(rig):
    port, daemon, subscriber = await station(rig, "embedded", "--config", example_paths()["binary"])
    await port.send(b"".join(binary_packet(number, round(time.time())) for number in (0, 1)))
    await until(lambda: len(subscriber.json("scan")) == 2)
    assert [("battery_v" in scan, "heater_pct" in scan) for scan in subscriber.json("scan")] == [
        (True, False),
        (False, True),
    ]
    state = daemon.state()
    assert (state["scan"]["battery_v"], state["scan"]["heater_pct"], state["held"]) == (
        7.4,
        40,
        ["battery_v"],
    )
    assert not [note for note in state["notes"] if "the PC's" in note]


async def test_a_modems_kiss_frames_arrive_through_a_socket(rig):
    clients = asyncio.Queue()
    async with await asyncio.start_server(
        lambda _, writer: clients.put_nowait(writer), "127.0.0.1"
    ) as server:
        source = f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        daemon = await rig.daemon("--source", source, "--config", example_paths()["kiss"], "--table")
        modem = await clients.get()
        modem.write(kiss_packet(0xC0) + kiss_packet(7, sender="N1ELSE") + kiss_packet(0xC1))
        await until(lambda: daemon.link()["frames_good"] == 2)
        assert (daemon.link()["frames_missed"], daemon.state()["scan"]["plate_c"]) == (0, -9.75)
        await until(
            lambda: "pressure_mbar" in daemon.out and "68.41 mV" in daemon.out, "the terminal's table"
        )
        modem.close()
    assert "failed" not in daemon.log


async def test_lines_that_give_no_scan_are_explained(rig):
    port, daemon, _ = await station(rig, "embedded", "--config", example_paths()["csv"])
    await port.send(csv_line(1).replace(b",", b";") * 60)
    assert "do not start with 'PV,'" in await until(lambda: daemon.link().get("hint"))
    await port.send(csv_line(2))
    await until(lambda: daemon.link()["state"] == "locked")


async def test_a_header_is_followed_live_and_a_splice_is_left_out(rig, tmp_path):
    frame = '[frame]\nframing = "lines"\ncolumns = "header"\nbit_rate = 9600\nperiod_s = 1\n'
    written_flight(tmp_path / "own", f'{frame}[fields]\ncounter = {{ column = "n" }}\nv = {{ column = "V" }}')
    port, _, subscriber = await station(rig, "embedded", "--config", tmp_path / "own")
    await port.send(b"n,V\r\n1,7.5\r\n2,7.3,7.5\r\nReset\r\nV,n\r\n7.25,4\r\n")
    await until(lambda: counters(subscriber) == [1, 4])


def command(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output


@pytest.mark.parametrize("name", PACKERS)
def test_each_example_decodes_its_firmwares_stream_in_every_format(tmp_path, name):
    command("init", tmp_path / "flight", "--example", name)
    capture, numbers = tmp_path / "capture", range(8, 12)
    capture.write_bytes(b"".join(map(PACKERS[name], numbers)))
    out = {}
    for ending in ("jsonl", "csv", "npz", "hex"):
        verb, path = "frames" if ending == "hex" else "decode", tmp_path / f"out.{ending}"
        command(verb, capture, "--config", tmp_path / "flight", "--start", "2026-06-01T18:00Z", "--out", path)
        out[ending] = path.read_bytes()
    scans = [json.loads(line) for line in out["jsonl"].splitlines()]
    rows = list(csv.DictReader(io.StringIO(out["csv"].decode("utf-8-sig"))))
    arrays = np.load(io.BytesIO(out["npz"]))
    mv = 68 if name == "binary" else 68.41
    assert [(scan["counter"], scan["A_mv"]) for scan in scans] == [(number, mv) for number in numbers]
    assert [(int(row["counter"]), float(row["A_mv"])) for row in rows] == [(number, mv) for number in numbers]
    assert arrays["mv"][:, 0] == pytest.approx([mv] * 4)
    assert arrays["fields"][:, list(arrays["field_names"]).index("counter")].tolist() == list(numbers)
    sync = "eb90" if name == "binary" else ""
    assert out["hex"].decode().split() == [sync + bytes(scan["counts"]).hex() for scan in scans]


def test_an_unknown_example_is_refused_with_the_list(tmp_path):
    assert ", ".join(example_paths()) in run("init", tmp_path, "--example", "morse", code=2).stderr
    assert not list(tmp_path.iterdir())
