"""What raises an alarm, and in which words."""

import socket
from types import SimpleNamespace

from groundstation.flight.settings import Alarms
from groundstation.station.alarms import AlarmPanel
from tests.support.frames import edited_flight
from tests.support.rig import free_port, station, until
from tests.web.payload import Payload


def test_an_alarm_neither_rises_nor_clears_on_a_flicker_but_bursts_add_up():
    panel, changes = AlarmPanel(Alarms(raise_after_s=3, clear_after_s=3)), []
    # A dot is a second without scans, as between bursts.
    for second, seen in enumerate("0101001100" + "11....1" + "0101011" + "00100"):
        conditions = {} if seen == "." else {"sun_lost": "lost" * int(seen)}
        changes += [(second, change.kind == "alarm") for change in panel.update(conditions, second)]
    assert changes == [(16, True), (28, False)]


def log_of(*spells):
    """Each spell is its seconds and its evidence. Gives the panel, and each change as (kind, text)."""
    panel, changes = AlarmPanel(Alarms()), []
    for second, evidence in enumerate(each for seconds, each in spells for _ in range(seconds)):
        changes += [(change.kind, change.text) for change in panel.update(evidence, second)]
    return panel, changes


def modules(**found):
    return {"module_out_of_limits": found}


def test_a_module_that_cannot_be_judged_stays_as_it_was_and_a_second_one_is_logged():
    panel, changes = log_of(
        (5, modules(A="A reads 0.2", B=None)),
        (60, modules(B=None)),
        (5, modules(A="A reads 0.3", B="B is saturated")),
        (5, modules(A=None)),
    )
    assert changes == [("alarm", "A reads 0.2"), ("alarm", "B is saturated"), ("cleared", "A reads 0.3")]
    assert panel.raised == {"module_out_of_limits": "B is saturated"}


def test_all_is_well_clears_every_subject_and_the_bar_names_only_the_first_of_many():
    wrong = modules(**{name: f"{name} is dead" for name in "ABCDEF"})
    panel, [(_, logged)] = log_of((5, wrong))
    assert panel.raised["module_out_of_limits"].endswith("C is dead; 3 more modules are wrong too")
    assert "F is dead" in logged
    assert log_of((5, wrong), (5, {"module_out_of_limits": None}))[0].raised == {}


def test_a_better_cause_is_logged_once_but_a_new_reading_or_a_passing_cause_is_not():
    causes = [
        (3, "check the antenna"),
        (1, "passing"),
        (3, "no sync in 100 bytes"),
        (9, "no sync in 2,000 bytes"),
    ]
    _, changes = log_of(*((seconds, {"signal_lost": text}) for seconds, text in [*causes, (9, causes[0][1])]))
    assert changes == [("alarm", "check the antenna"), ("alarm", "no sync in 100 bytes")]
    _, changes = log_of(*((seconds, {"signal_lost": text}) for seconds, text in [*causes[:2], (5, None)]))
    assert changes == [("alarm", "check the antenna"), ("cleared", "check the antenna")]


async def test_a_wrong_bit_rate_is_an_alarm_in_flight(rig, flight, tmp_path):
    edited_flight(tmp_path / "f", "bit_rate = 1280", "bit_rate = 9600", add="[alarms]\nraise_after_s = 0")
    port, _, subscriber = await station(rig, "embedded", "--config", tmp_path / "f")
    rig.keep(Payload(flight, port))
    await until(lambda: subscriber.last("alarms").get("wrong_frame_rate"))
    assert any("bit_rate = 9600" in message for message in subscriber.last("alarms")["messages"])


async def test_the_alarms_about_sunlight_end_at_the_landing(rig):
    at_once = "\n[alarms]\nraise_after_s = 0\nclear_after_s = 0\n"
    edited_flight(rig.folder / "slow", "bit_rate = 1280", "bit_rate = 128", add=at_once)
    options = ("--config", rig.folder / "slow", "--scenario", "whole-flight", "--speed", 2000)
    demo = await rig.daemon(*options, command="demo")
    await until(lambda: demo.state()["track"].get("phase") == "landed", "the landing")
    await until(lambda: "sun_lost" not in demo.state()["alarms"], "the alarm to end")
    assert (demo.state()["scan"]["on_sun"], "ALARM Sun lost" in demo.log) == (0, True)
    ended = [each["text"] for each in demo.get("events")["events"] if each["kind"] == "cleared"]
    assert any(text.startswith("No longer watched, as the payload has landed: Sun lost") for text in ended)


async def test_a_rehearsals_shorted_module_is_no_alarm_on_the_real_pad(rig, tmp_path):
    flight, number = edited_flight(tmp_path / "f", add="[alarms]\nraise_after_s = 0"), free_port()
    flying = ("--config", tmp_path / "f", "--scenario", "shorted-module", "--to", f"udp://127.0.0.1:{number}")
    daemon = await rig.daemon("--config", tmp_path / "f", "--source", f"udp://127.0.0.1:{number}")
    simulator = rig.simulator("run", *flying)
    await until(lambda: "module_out_of_limits" in daemon.state()["alarms"])
    await simulator.stop()
    receiver = rig.keep(socket.socket(type=socket.SOCK_DGRAM))
    rig.keep(
        Payload(
            flight, SimpleNamespace(write=lambda data: receiver.sendto(data, ("127.0.0.1", number))), c51=980
        )
    )
    await until(
        lambda: daemon.state()["origin"] == "live" and "module_out_of_limits" not in daemon.state()["alarms"]
    )
    events = daemon.record / daemon.state()["recording"] / "events.csv"
    assert "module_out_of_limits" not in events.read_text(encoding="utf-8")
