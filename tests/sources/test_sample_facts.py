"""Sample files as other programs save them, what they say of themselves, and mistakes in [receiver]."""

import struct
import subprocess

import numpy as np
import pytest
import soundfile
from structlog.testing import capture_logs

from groundstation.common.errors import GroundstationError
from groundstation.common.utc import parse_time
from groundstation.flight.receiver import Receiver
from groundstation.sources.excerpt import last_of, listen_to
from groundstation.sources.flights import stream_scans
from groundstation.sources.live.radio import RadioSource
from groundstation.sources.stored import open_input
from tests.conftest import program
from tests.sources.test_live_radio import Scripted, cut
from tests.sources.test_samples import AUDIO, LEVELS, SENT, frames_of, wav_bytes, write_sigmf
from tests.support.signals import FLIGHT, file_pieces, flight_with, frames_in, make_frames, modulate, receiver

START_S = parse_time("2026-06-10T14:00:00Z")
CENTRE_HZ = 1_485_450_000
IQ = receiver(signal="iq", sample_rate=96_000, offset_hz=30_000)
IQ_LEVELS = np.frombuffer(modulate(IQ, SENT, ebn0_db=25), "<i2").reshape(-1, 2)
IQ_FLOATS = (IQ_LEVELS / 32768).astype("<f4").tobytes()
AT_CARRIER = Receiver(signal="iq", frequency_hz=CENTRE_HZ + 30_000)


def read(path, settings, start_s=None):
    """The scans' times after START_S, and all that was said."""
    with capture_logs() as logs:
        batches = list(stream_scans(open_input(path, flight_with(settings), start_s=start_s)))
    times_s = [time_s - START_S for scans in batches for time_s in scans.time_s]
    return times_s, " ".join(entry["event"] for entry in logs)


def from_start(first_s=0.0):
    return pytest.approx(first_s + np.arange(4) / 2, abs=1e-3)


def wav_of(*chunks):
    body = b"".join(name + struct.pack("<I", len(part)) + part for name, part in chunks)
    return b"RIFF" + struct.pack("<I", 4 + len(body)) + b"WAVE" + body


def form_chunk(channels, rate_hz, value_bytes, bits):
    sample_bytes = channels * value_bytes
    return b"fmt ", struct.pack("<HHIIHH", 1, channels, rate_hz, rate_hz * sample_bytes, sample_bytes, bits)


@pytest.mark.parametrize(
    "values",
    [LEVELS.astype("<i4") << 8, LEVELS.astype("<i4") << 8 & 0xFFFFFF, LEVELS.astype("<i4") << 16],
    ids=["low, with the sign extended", "low", "high"],
)
def test_24_bits_in_four_bytes(tmp_path, values):
    assert frames_of(tmp_path, wav_of(form_chunk(1, 12_000, 4, 24), (b"data", values.tobytes()))) == SENT


def test_the_header_that_arecord_writes_for_24_bits(tmp_path):
    command = [program("arecord"), "-q", "-D", "null", "-f", "S24_LE", "-r", "12000", "-s", "10"]
    recorded = subprocess.run(command, capture_output=True, check=True).stdout
    content = recorded[: recorded.index(b"data") + 8] + (LEVELS.astype("<i4") << 8).tobytes()
    assert frames_of(tmp_path, content) == SENT
    source = RadioSource(Scripted("-", *cut(content, 999)), flight_with(AUDIO), None)
    assert len(listen_to(source, FLIGHT, 60, lambda _: None).scans) == len(SENT)


@pytest.mark.parametrize(
    ("kind", "encoding"),
    [("FLAC", "PCM_24"), ("OGG", "VORBIS"), ("W64", "PCM_16"), ("AIFF", "PCM_16"), ("CAF", "FLOAT")],
)
def test_compressed_audio_is_told_by_its_content(tmp_path, kind, encoding):
    levels = np.frombuffer(modulate(receiver(sample_rate=48_000), SENT), "<i2")
    soundfile.write(tmp_path / "capture.bin", levels / 32768, 48_000, encoding, format=kind)
    assert frames_in(file_pieces(tmp_path / "capture.bin", AUDIO)) == SENT
    with pytest.raises(GroundstationError, match="holds samples, not bits"):
        open_input(tmp_path / "capture.bin")


@pytest.mark.parametrize("rate_hz", [48_000, 44_100, 24_000, 12_000])
def test_an_mp3_without_a_tag_is_audio(tmp_path, rate_hz):
    path, levels = (
        tmp_path / "capture.bin",
        np.frombuffer(modulate(receiver(sample_rate=rate_hz), SENT), "<i2"),
    )
    soundfile.write(path, np.pad(levels, 4000) / 40_000, rate_hz, format="MP3", compression_level=0.1)
    assert path.read_bytes()[0] == 0xFF and frames_in(file_pieces(path, AUDIO)) == SENT
    with pytest.raises(GroundstationError, match="holds samples, not bits"):
        open_input(path)
    path.write_bytes(path.read_bytes()[:4] + bytes(9000))
    assert open_input(path).path == path


def test_a_flac_file_that_is_cut_off_gives_what_it_has(tmp_path):
    path = tmp_path / "iq.flac"
    soundfile.write(path, IQ_LEVELS, 96_000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 7 // 8])
    times_s, said = read(path, IQ)
    assert len(times_s) == 3
    assert "cut off or damaged" in said


def test_damage_within_a_flac_file_moves_no_later_scan(tmp_path):
    path = tmp_path / "iq.flac"
    soundfile.write(path, IQ_LEVELS, 96_000)
    content = bytearray(path.read_bytes())
    at = len(content) * 5 // 16
    del content[at : at + 9000]
    path.write_bytes(content)
    times_s, said = read(path, IQ, START_S)
    assert times_s == pytest.approx([0, 1, 1.5], abs=1e-3)
    assert "cut off or damaged" in said


def test_damage_within_an_ogg_file_gives_no_frame_twice(tmp_path):
    path, sent = tmp_path / "audio.ogg", make_frames(12)
    soundfile.write(path, np.frombuffer(modulate(receiver(), sent), "<i2") / 32768, 12_000)
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2] + bytes(100) + content[len(content) // 2 + 100 :])
    with capture_logs() as logs:
        frames = frames_in(file_pieces(path, AUDIO))
    assert sent[-1] in frames and len(set(frames)) == len(frames) < len(sent)
    assert "dated early" in logs[0]["event"]


def test_sigmf_says_where_the_band_is(tmp_path):
    def capture(centre_hz):
        captures = [{"sample_start": 0, "frequency": centre_hz}]
        return write_sigmf(tmp_path, IQ_FLOATS, captures, datatype="cf32_le", sample_rate=96_000)

    assert read(capture(CENTRE_HZ), AT_CARRIER, START_S) == (from_start(), "")
    # Flight files whose offset_hz suits the file keep working, whatever their frequency_hz.
    for error_hz, words in ((40_000, "no frames at frequency_hz + offset_hz"), (9e6, "outside the band")):
        settings = Receiver(signal="iq", frequency_hz=CENTRE_HZ, offset_hz=30_000)
        times_s, said = read(capture(CENTRE_HZ + error_hz), settings, START_S)
        assert times_s == from_start()
        assert words in said


BINARY_AUXI = struct.pack("<8H16xI32x", 2026, 6, 3, 10, 14, 0, 0, 250, CENTRE_HZ)
XML_AUXI = f'<?xml version="1.0"?><Definition RadioCenterFreq="{CENTRE_HZ}" UTCSeconds="{START_S:.0f}"/>'


@pytest.mark.parametrize(
    ("auxi", "place", "first_s"),
    [(BINARY_AUXI, 1, 0.25), (BINARY_AUXI, 2, 0.25), (XML_AUXI.encode("utf-16"), 1, 0)],
)
def test_the_auxi_chunk_gives_the_time_and_the_band(tmp_path, auxi, place, first_s):
    chunks = [form_chunk(2, 96_000, 2, 16), (b"data", IQ_LEVELS.tobytes())]
    chunks.insert(place, (b"auxi", auxi))
    (tmp_path / "iq.wav").write_bytes(wav_of(*chunks))
    assert read(tmp_path / "iq.wav", AT_CARRIER) == (from_start(first_s), "")
    assert read(tmp_path / "iq.wav", AT_CARRIER, START_S + 9) == (from_start(9), "")


def test_an_empty_auxi_chunk_gives_no_time(tmp_path):
    chunks = [form_chunk(2, 96_000, 2, 16), (b"auxi", bytes(68)), (b"data", IQ_LEVELS.tobytes())]
    (tmp_path / "iq.wav").write_bytes(wav_of(*chunks))
    assert np.isnan(read(tmp_path / "iq.wav", IQ)[0]).tolist() == [True] * 4


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (IQ_FLOATS, AT_CARRIER),
        (IQ_FLOATS, Receiver(signal="iq", offset_hz=30_000, sample_rate=1_024_000, sample_format="u8")),
        (IQ_LEVELS.tobytes(), IQ),
    ],
    ids=["by the name alone", "with the flight's own dongle settings", "converted since"],
)
def test_gqrx_names_its_iq(tmp_path, content, settings):
    path = tmp_path / f"gqrx_20260610_140000_{CENTRE_HZ}_96000_fc.raw"
    path.write_bytes(content)
    assert read(path, settings) == (from_start(), "")


def test_gqrx_names_its_audio(tmp_path):
    path = tmp_path / "gqrx_20260610_140000_1485480000.wav"
    path.write_bytes(wav_bytes())
    assert read(path, AUDIO) == (from_start(), "")


def changed(settings, **keys):
    return settings.model_copy(update=keys)


MISTAKES = {
    "swapped": (IQ_LEVELS[:, ::-1].tobytes(), IQ, "I and Q seem swapped"),
    "wrongly unswapped": (IQ_LEVELS.tobytes(), changed(IQ, swap_iq=True), "swap_iq = false"),
    "floats": (IQ_FLOATS, IQ, 'with sample_format = "f32"'),
    "audio as bytes": (LEVELS.tobytes(), receiver(sample_format="u8"), 'with sample_format = "s16"'),
    "IQ as audio": (IQ_LEVELS.tobytes(), changed(IQ, signal="audio"), 'with signal = "iq"'),
    "audio as IQ": (LEVELS.tobytes(), receiver(signal="iq"), 'with signal = "audio"'),
    "mistuned": (IQ_LEVELS.tobytes(), changed(IQ, offset_hz=5000), "offset_hz seems wrong"),
    "muted": (bytes(50_000), receiver(), "all zero"),
}


@pytest.mark.parametrize(("content", "settings", "words"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_in_receiver_is_named(tmp_path, content, settings, words):
    (tmp_path / "raw").write_bytes(content)
    times_s, said = read(tmp_path / "raw", settings)
    assert not times_s
    assert words in said


def test_the_checkout_names_a_mistake_in_a_file_or_a_live_source(tmp_path):
    content, settings, words = MISTAKES["swapped"]
    flight = flight_with(settings)
    (tmp_path / "raw").write_bytes(content)
    assert words in last_of(open_input(tmp_path / "raw", flight), 60, lambda _: None).hint
    source = RadioSource(Scripted("-", *cut(content, 9999)), flight, None)
    assert words in listen_to(source, flight, 60, lambda _: None).hint


def test_a_live_input_is_no_longer_called_muted_once_it_sounds():
    source = RadioSource(Scripted("-", bytes(5000), LEVELS[:99].tobytes()), flight_with(receiver()), None)
    source.open()
    assert source.why_no_frames() is None
    source.read()
    assert "all zero" in source.why_no_frames(wait=True)
    source.read()
    assert source.why_no_frames() is None


def test_noise_is_blamed_on_no_setting(tmp_path):
    (tmp_path / "raw").write_bytes(np.random.default_rng(0).bytes(200_000))
    _, said = read(tmp_path / "raw", IQ)
    assert "no frames" in said
    assert "[receiver], there are frames" not in said and "swapped" not in said
