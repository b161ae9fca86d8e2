from groundstation.station.backlog import BacklogWatch


class Reader:
    def __init__(self, **options):
        self.now_s = 0.0
        self.backlog = BacklogWatch(lambda: self.now_s, **options)
        self.backlog.listen()

    def read(self, took_s, on_air_s, has_more=False, times=1):
        """Whether the last read's bytes are taken as late."""
        for _ in range(times):
            self.now_s += took_s
            self.backlog.after_read(on_air_s, has_more=has_more)
        return self.backlog.is_open


def test_silence_and_a_fast_stream_that_is_kept_up_with_are_no_backlog():
    reader = Reader()
    assert not reader.read(0.2, 0.0, times=100)
    assert not reader.read(0.01, 5.0, times=1000)
    assert reader.backlog.trouble is None


def test_a_stall_lasts_until_the_sender_too_has_sent_what_waited():
    reader = Reader()
    reader.now_s += 120
    assert "stood still for 120 s" in reader.backlog.trouble
    assert reader.read(0.0, 25.0, has_more=True)
    assert reader.read(0.01, 25.0)
    assert reader.read(0.005, 0.5, times=100)
    assert not reader.read(0.05, 0.05, times=12)
    assert "stood still for 120 s" in reader.backlog.trouble
    assert reader.backlog.kept_up_for_s < 1
    reader.read(0.05, 0.05, times=200)
    assert reader.backlog.trouble is None


def test_what_comes_after_a_stall_and_a_silence_is_not_late():
    reader = Reader()
    assert reader.read(120, 0.0)
    assert not reader.read(0.15, 0.07)


def test_a_source_that_is_never_drained_is_an_overload():
    reader = Reader()
    assert not reader.read(0.1, 0.08, has_more=True, times=9)
    assert reader.read(0.1, 0.08, has_more=True, times=100)
    assert "too slow" in reader.backlog.trouble


def test_waiting_for_a_port_to_come_back_is_no_stall():
    reader = Reader()
    reader.backlog.stop_listening()
    reader.now_s += 60
    assert reader.backlog.trouble is None
    reader.backlog.listen()
    assert not reader.read(0.2, 0.0)


def test_counted_frames_stay_late_while_a_held_up_sender_waits_to_try_again():
    reader = Reader(is_counted=True)
    reader.read(120, 25.0, has_more=True)
    reader.read(0.01, 25.0)
    assert reader.read(0.2, 0.0, times=3)
    assert not reader.read(0.2, 0.0, times=3)
