"""`inspect` on synthetic logs, written as Arduino, CircuitPython, trackers and terminals write them."""

import json
from binascii import crc_hqx
from functools import reduce
from itertools import accumulate
from operator import xor

import pytest

from groundstation.inspection.hints import why_no_frames
from tests.support import packets
from tests.support.payloads import flight_of, messages_of, ukhas_line
from tests.support.rig import decode, run

ROWS = [
    {"n": n, "ms": 5000 + 1000 * n, "t": 20.25 + n / 2, "i": 3.5 - n, "s": "OK" if n % 3 else "LOW"}
    for n in range(30)
]
LOGS = {
    "header": ("Card ready\nmillis,Temp (C),I1 (mA),state\nms,C,mA,", "{ms},{t},{i},{s}", "temp_c", "i1_ma"),
    "semicolons": ("millis;Temp;I1", "{ms};{t};{i}", "temp", "i1"),
    "blanks": ("# millis Temp I1", "{ms:8} {t:8} {i:8}", "temp", "i1"),
    "tagged": ("millis,Temp,I1", "PV,{ms},{t},{i}", "temp", "i1"),
    "names of ours": ("time,flags,on_sun", "{ms},{t},{i}", "flags_value", "on_sun_value"),
    "labels": ("Init, v1.2", "millis: {ms} Box Temp: {t} *C  I1={i}mA State: {s}", "box_temp", "i1"),
    "terminal": ("12:00:00.000 -> Go", "12:00:{n:02}.123 -> millis:{ms},T:{t},I:{i}", "t", "i"),
    "json": (
        "boot",
        '{{"millis": {ms}, "cell": {{"t": {t}, "i": {i}}}, "v": [1, {n}], "s": "{s}"}}',
        "cell_t",
        "cell_i",
    ),
    "words": ("Starting", "millis {ms} Temp {t} C Current {i} mA {s}", "temp", "current"),
    "labels twice": ("", "[{s}] millis={ms} Cell 1: [V: {t}V], Cell 2: [V: {i}V]", "v", "v_2"),
    "aligned": (
        "  Time ms   Cell 1 C   Cell 1 mA\n--------- ---------- ---------",
        "{ms:9} {t:10} {i:11}",
        "cell_1_c",
        "cell_1_ma",
    ),
    "receiver": ("LoRa ready", "Got millis '{ms},{t},{i}' with RSSI -8{n}", "got_millis_2", "got_millis_3"),
    "kinds": ("", "Time {ms} is at T={t}\nPoint {n}, V:{t}, I:{i}", "is_at_t", "i"),
}


def inspected(tmp_path, data):
    """The flight file that is written, and the scans that it gives."""
    (tmp_path / "log.txt").write_bytes(data)
    run("inspect", tmp_path / "log.txt", "--out", tmp_path / "flight.toml")
    text = (tmp_path / "flight.toml").read_text(encoding="utf-8")
    return text, decode(tmp_path / "log.txt", "--config", tmp_path / "flight.toml")


@pytest.mark.parametrize("name", LOGS)
def test_a_log_gets_a_flight_file_with_its_own_names(tmp_path, name):
    top, line, t_key, i_key = LOGS[name]
    text = "\r\n".join([top, *(line.format(**row) for row in ROWS), ""])
    text = text.replace(".", ",") if name == "semicolons" else text
    written, scans = inspected(tmp_path, text.encode("utf-16" if name == "header" else "utf-8"))
    for key, column in ((t_key, "t"), (i_key, "i")):
        assert [scan[key] for scan in scans if key in scan] == [row[column] for row in ROWS]
    assert [scan["uptime_s"] for scan in scans if "uptime_s" in scan] == [*range(5, 35)]
    guessed = {line.split()[0] for line in written.splitlines() if "# GUESSED" in line}
    assert {"uptime_s", "period_s", "bit_rate"} <= guessed and t_key not in guessed
    assert "period_s = 1 " in written


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def gps_second(n, quality=1):
    talker, position = "GN" if n > 20 else "GP", "3148.000,N,09530.000,W"
    satellites = ",".join(f"{k:02},{10 + k + n},{100 + k},{30 + k}" for k in range(4))
    return b"".join(
        (
            sentence(f"{talker}RMC,1820{n:02}.00,A,{position},0.1,0.0,010626,,,A"),
            sentence(f"{talker}GGA,1820{n:02}.00,{position},{quality},08,0.9,{500 + n}.0,M,-25.0,M,,"),
            *(sentence(f"GPGSV,3,{k},12,{satellites}") for k in (1, 2, 3)),
        )
    )


def test_a_gps_gives_its_position_from_either_talker_and_only_with_a_fix(tmp_path):
    written, scans = inspected(tmp_path, b"".join(gps_second(n, {3: 0, 4: 6}.get(n, 1)) for n in range(30)))
    assert "GSV" not in written
    assert [scan["altitude_m"] for scan in scans] == [500 + n for n in range(30) if n not in (3, 4)]
    assert {(scan["latitude"], scan["longitude"]) for scan in scans} == {(31.8, -95.5)}


def test_sentences_after_a_preamble(tmp_path):
    _, scans = inspected(tmp_path, b"".join(b"UUUU" + ukhas_line(number) for number in range(50)))
    assert [scan["counter"] for scan in scans] == [*range(50)]
    found = json.loads(run("inspect", tmp_path / "log.txt", "--json").stdout)
    assert (found["frame"]["prefix"], found["check"]) == ("$$SOLAR1", "crc-16/ibm-3740")


def ukhas(check, preamble=b""):
    bodies = (b"SOLAR1,%d,18:21:07,31.8,-95.1,%d" % (number, 37 * number) for number in range(20))
    return b"".join(b"%s$$%s*%04X\n" % (preamble, body, check(body)) for body in bodies)


def flight_with(kind):
    return flight_of(
        '[frame]\nframing = "lines"\nbit_rate = 50\nperiod_s = 9\nprefix = "$$SOLAR1,"\n'
        f'checks = [{{ kind = "{kind}" }}]\n[fields]\ncounter = {{ column = 2 }}'
    )


def test_a_preamble_that_changes_no_xor():
    assert len(messages_of(flight_with("xor8"), ukhas(lambda body: reduce(xor, body), b"UUUU"))) == 20


@pytest.mark.parametrize("stated", ["fletcher16", "crc-16/ibm-3740"])
def test_the_hint_finds_a_fletcher_sum_in_the_other_byte_order(stated):
    data = ukhas(lambda body: sum(body) % 255 << 8 | sum(accumulate(body)) % 255)
    assert 'kind = "fletcher16", order = "le"' in why_no_frames(flight_with(stated), data)
    assert "order" not in why_no_frames(flight_with("xor8"), ukhas(lambda body: crc_hqx(body, 0xFFFF)))


def test_a_log_given_to_a_link_of_packets_is_explained():
    log = "".join(f"{row['ms']},{row['t']}\n" for row in ROWS).encode()
    assert "lines of text" in why_no_frames(flight_of(packets.FRAME), log)


def test_a_clocks_date_and_time_in_two_columns(tmp_path):
    rows = "".join(f"2025/3/9,13:9:{n},{20 + n}.5\n" for n in range(20))
    _, scans = inspected(tmp_path, f"Date,Time,T\n{rows}".encode())
    assert (scans[4]["time"], scans[4]["t"]) == ("2025-03-09T13:09:04.000Z", 24.5)
    assert "uptime_s" not in scans[4]
