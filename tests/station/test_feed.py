import time

from groundstation.flight.load import load_flight
from groundstation.station.feed import Feed
from tests.support import packets


class Fed(Feed):
    counters = run = None


def test_the_link_is_stale_by_the_most_frequent_kind_that_still_comes_and_a_late_scan_is_old(
    tmp_path, monkeypatch
):
    (tmp_path / "flight.toml").write_text(packets.FRAME + packets.FIELDS, encoding="utf-8")
    feed, now_s = Fed(load_flight(tmp_path)), 0.0
    monkeypatch.setattr(time, "monotonic", lambda: now_s)
    feed._saw({"packet": "cells"})
    feed._saw({"packet": "curve"})
    now_s = 4.0
    assert feed.state == "no_data"
    feed._saw({"packet": "curve"})
    now_s = 9.0
    assert (feed.state, feed.stale_after_s) == ("locked", 12.5)
    feed._saw({"packet": "cells"}, late_by_s=12.0)
    assert (feed.state, feed.scan_age_s, feed.silent_s) == ("searching", 12.0, 0.0)
