"""The radio chain on synthetic signals: frames recovered, beside theory and gr-satellites, and speed."""

import argparse
import math
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Iterable
from pathlib import Path
from statistics import NormalDist, median
from unittest import mock

import numpy as np
import plotly.graph_objects as go

from benchmarks import gr_satellites
from benchmarks.common import FLIGHT, Scorecard
from firmware_sim.radio import Modulator
from groundstation.flight.receiver import Receiver
from groundstation.pcm.layout import Layout
from groundstation.radio.demodulator import Demodulator
from groundstation.radio.formats import headerless_format
from groundstation.scans.chain import find_frames
from tests.support.irig import pcm_fm

FRAME = FLIGHT.frame
AUDIO = Receiver(signal="audio", sample_rate=48_000, sample_format="s16")
IQ = Receiver(signal="iq", sample_rate=24_000, sample_format="s16", offset_hz=2000)
DONGLE = Receiver(signal="iq", sample_rate=1_024_000, sample_format="u8", offset_hz=50_000)
AUDIO_FAULTS = {"offset_hz": 224, "clock_error_ppm": 300}  # a DC offset of half the amplitude
IQ_FAULTS = {"offset_hz": 1500, "drift_hz_per_s": -2, "clock_error_ppm": 300}
SIMULATED = {
    "Audio, NRZ-L": (AUDIO, AUDIO_FAULTS),
    "Audio, NRZ-L, 20 Hz high-pass": (AUDIO, AUDIO_FAULTS | {"high_pass_hz": 20}),
    "IQ, PM, biphase-L": (IQ.model_copy(update={"modulation": "pm", "line_code": "biphase-l"}), IQ_FAULTS),
}
FM_IQ = IQ.model_copy(update={"sample_format": "f32"})
CARRIER_HZ = IQ.offset_hz + IQ_FAULTS["offset_hz"]
OURS, DISCRIMINATOR, THEIRS = "PCM/FM", "PCM/FM, discriminator alone", "PCM/FM, gr-satellites"
EBN0_DB = (5.4, 6.4, 7.4, 8.4, 9.4, 10.4, 11.4, 12.4)
SEARCH_EBN0_DB, SEARCH_FRAMES, SETTINGS_KEPT = 10.4, 60, 6  # for gr-satellites' best settings
SHARE = 0.9  # of the frames, at which the loss is read


def theory(ebn0_db: float) -> float:
    """The share of frames without an error, for antipodal bits in white noise."""
    return (1 - math.erfc(math.sqrt(10 ** (ebn0_db / 10))) / 2) ** FRAME.frame_bits


def ideal_ebn0_db(share: float) -> float:
    """The inverse of `theory`."""
    return 10 * math.log10(NormalDist().inv_cdf(share ** (1 / FRAME.frame_bits)) ** 2 / 2)


def make_frames(count: int) -> list[bytes]:
    layout, words = Layout(FRAME), np.random.default_rng(0).integers(0, 1024, (count, FRAME.words))
    return [layout.build(row) for row in words.tolist()]


def recovered(receiver: Receiver, faults: dict[str, float], frames: list[bytes], ebn0_db: float) -> float:
    transmitter = Modulator(receiver, FRAME.bit_rate, ebn0_db=ebn0_db, seed=round(10 * ebn0_db), **faults)
    radio = Demodulator(receiver, FRAME.bit_rate, headerless_format(receiver, "the benchmark"))
    batches = (b"".join(frames[at : at + 10]) for at in range(0, len(frames), 10))
    bits = [radio.feed(transmitter.feed(batch)).data for batch in batches] + [radio.finish().data]
    return share_found(frames, bits)


def share_found(frames: list[bytes], bits: Iterable[bytes]) -> float:
    found = {row.tobytes() for batch in find_frames(FLIGHT, bits) for row in batch}
    return len(found & set(frames)) / len(frames)


def irig_signal(frames: list[bytes], ebn0_db: float, index: float = 0.7) -> np.ndarray:
    return pcm_fm(
        np.unpackbits(np.frombuffer(b"".join(frames), np.uint8)),
        FRAME.bit_rate,
        IQ.sample_rate,
        ebn0_db,
        index=index,
        carrier_hz=CARRIER_HZ,
        drift_hz_per_s=IQ_FAULTS["drift_hz_per_s"],
        clock_error_ppm=IQ_FAULTS["clock_error_ppm"],
        lead_bits=300.4,
        seed=round(1000 * index + 10 * ebn0_db),
    )


def recovered_by_us(frames: list[bytes], samples: np.ndarray) -> float:
    radio = Demodulator(FM_IQ, FRAME.bit_rate, headerless_format(FM_IQ, "the benchmark"))
    return share_found(frames, [radio.feed(samples.tobytes()).data, radio.finish().data])


def recovered_by_them(
    python: str, frames: list[bytes], samples: np.ndarray, settings: list[str]
) -> list[float]:
    """gr-satellites does not look for a carrier, so the true one is taken out for it, with its drift."""
    time_s = np.arange(len(samples)) / IQ.sample_rate
    centred = samples * np.exp(-2j * np.pi * (CARRIER_HZ + IQ_FAULTS["drift_hz_per_s"] / 2 * time_s) * time_s)
    runs = gr_satellites.demodulate(python, centred, IQ.sample_rate, FRAME.bit_rate, settings)
    return [share_found(frames, [bits]) for bits in runs]


def their_best_settings(python: str) -> list[str]:
    frames, settings = make_frames(SEARCH_FRAMES), gr_satellites.settings_to_try(FRAME.bit_rate)
    shares = recovered_by_them(python, frames, irig_signal(frames, SEARCH_EBN0_DB), settings)
    best = [
        options for _, options in sorted(zip(shares, settings, strict=True), reverse=True)[:SETTINGS_KEPT]
    ]
    print(f"gr-satellites' best settings of {len(settings)}; each point takes the best of these:")
    print(*(f"  {options}" for options in best), sep="\n", flush=True)
    return best


def pcm_fm_curves(frames: list[bytes]) -> dict[str, list[float]]:
    """Each demodulator is given the same samples."""
    curves: dict[str, list[float]] = {OURS: [], DISCRIMINATOR: []}
    if python := gr_satellites.find_python():
        curves[THEIRS], settings = [], their_best_settings(python)
    else:
        print(gr_satellites.MISSING)
    for ebn0_db in EBN0_DB:
        samples = irig_signal(frames, ebn0_db)
        curves[OURS].append(recovered_by_us(frames, samples))
        with mock.patch("groundstation.radio.multisymbol.MultiSymbolDetector", return_value=None):
            curves[DISCRIMINATOR].append(recovered_by_us(frames, samples))
        if python:
            curves[THEIRS].append(max(recovered_by_them(python, frames, samples, settings)))
    return curves


def report_curves(frames: list[bytes]) -> dict[str, list[float]]:
    curves = pcm_fm_curves(frames)
    for name, (receiver, faults) in SIMULATED.items():
        curves[name] = [recovered(receiver, faults, frames, ebn0_db) for ebn0_db in EBN0_DB]
    print(f"\n{'% of frames at Eb/N0 (dB)':30}", *(f"{db:6}" for db in EBN0_DB), f" loss at {SHARE:.0%}")
    print(f"{'Theory':30}", *(f"{100 * theory(db):6.1f}" for db in EBN0_DB))
    for name, shares in curves.items():
        loss = f"{loss_db(shares):.2f} dB" if shares[-1] >= SHARE else "not reached"
        print(f"{name:30}", *(f"{100 * share:6.1f}" for share in shares), f" {loss}", flush=True)
    return curves


def check_weak_signals(card: Scorecard, frames: list[bytes]) -> None:
    for index, ebn0_db in ((0.7, 8.9), (0.6, 9.9), (0.65, 9.9), (0.75, 9.9), (0.8, 9.9)):
        share = recovered_by_us(frames, irig_signal(frames, ebn0_db, index))
        work = f"PCM/FM, index {index}, at {ebn0_db} dB"
        card.check(work, f"{100 * share:.1f} % of frames", f"at least {100 * SHARE:.0f} %", share >= SHARE)
    share = recovered_from_a_dongle(frames[:60], 9600, 8.9)
    work = "PCM/FM, 1.024 MS/s, 9,600 bit/s, at 8.9 dB"
    card.check(work, f"{100 * share:.1f} % of frames", f"at least {100 * SHARE:.0f} %", share >= SHARE)


def recovered_from_a_dongle(frames: list[bytes], bit_rate: float, ebn0_db: float) -> float:
    receiver = DONGLE.model_copy(update={"sample_format": "f32"})
    bits = np.unpackbits(np.frombuffer(b"".join(frames), np.uint8))
    faults = {"carrier_hz": receiver.offset_hz + 3000, "drift_hz_per_s": 200, "clock_error_ppm": 200}
    samples = pcm_fm(bits, bit_rate, receiver.sample_rate, ebn0_db, lead_bits=300.4, **faults)
    radio = Demodulator(receiver, bit_rate, headerless_format(receiver, "the benchmark"))
    return share_found(frames, [radio.feed(samples.tobytes()).data, radio.finish().data])


def loss_db(shares: list[float]) -> float:
    """Interpolated on the scale on which theory is a straight line."""
    ideal = [ideal_ebn0_db(min(max(share, 1e-4), 1 - 1e-4)) for share in shares]
    return float(np.interp(ideal_ebn0_db(SHARE), ideal, EBN0_DB)) - ideal_ebn0_db(SHARE)


def decode(receiver: Receiver, bit_rate: float, samples: bytes, repeats: int, step: int) -> None:
    radio = Demodulator(receiver, bit_rate, headerless_format(receiver, "the benchmark"))
    chunks = (samples[at : at + step] for _ in range(repeats) for at in range(0, len(samples), step))
    for _ in find_frames(FLIGHT, (radio.feed(chunk).data for chunk in chunks)):
        pass


def report_speed(name: str, receiver: Receiver, bit_rate: float, frame_count: int, ebn0_db: float) -> float:
    """Returns the lower of its two speeds, as a multiple of real time."""
    frames = make_frames(frame_count)
    samples = Modulator(receiver, bit_rate, ebn0_db=ebn0_db).feed(b"".join(frames))
    length_s = len(frames) * FRAME.frame_bits / bit_rate
    ratios = []
    for step in (1 << 19, round(len(samples) / length_s * 0.02)):
        runs_s = []
        for _ in range(5):
            began_s = time.process_time()
            decode(receiver, bit_rate, samples, 1, step)
            runs_s.append(time.process_time() - began_s)
        ratios.append(length_s / median(runs_s))
    peaks = []
    for repeats in (1, 4):
        tracemalloc.start()
        decode(receiver, bit_rate, samples, repeats, 1 << 19)
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    print(
        f"{name}, {bit_rate:,.0f} bit/s, {ebn0_db} dB: "
        f"{ratios[0]:.1f} times real time in file blocks, {ratios[1]:.1f} in 20 ms reads; "
        f"peak {peaks[0]:.1f} MiB for {length_s:.1f} s, {peaks[1]:.1f} MiB for {4 * length_s:.1f} s"
    )
    return min(ratios)


def check_speed(card: Scorecard) -> None:
    report_speed("48 kHz audio", AUDIO, FRAME.bit_rate, 60, 15)
    report_speed("48 kHz audio", AUDIO, 4800, 150, 15)
    # A weak signal is the slower: a clean one is not given to the multi-symbol detector.
    for bit_rate, frame_count, target in ((FRAME.bit_rate, 8, 5), (9600, 30, 8)):
        slowest = min(report_speed("1.024 MS/s IQ", DONGLE, bit_rate, frame_count, db) for db in (25, 8.9))
        work = f"1.024 MS/s IQ, {bit_rate:,.0f} bit/s, at its slowest"
        card.check(work, f"{slowest:.1f} times real time", f"at least {target}", slowest >= target)


def plot(curves: dict[str, list[float]], count: int, path: Path) -> None:
    fine = np.linspace(EBN0_DB[0], EBN0_DB[-1], 100).tolist()
    figure = go.Figure()
    figure.add_scatter(x=fine, y=[100 * theory(db) for db in fine], name="Theory", line_color="#777")
    colours = ("#009e73", "#d55e00", "#000000", "#0072b2", "#e69f00", "#cc79a7")
    symbols = ("square", "square-open", "triangle-up", "circle", "x", "diamond")
    for (name, shares), colour, symbol in zip(curves.items(), colours, symbols, strict=False):
        marker = {"color": colour, "symbol": symbol, "size": 9}
        figure.add_scatter(x=EBN0_DB, y=np.multiply(shares, 100), name=name, marker=marker, line_width=1)
    figure.update_layout(
        title=f"Default frames recovered from synthetic signals, {count:,} a point",
        xaxis_title="Eb/N0 (dB)",
        yaxis_title="Frames recovered (%)",
        template="plotly_white",
        legend={"orientation": "h", "y": -0.14},
        width=880,
        height=600,
        margin={"t": 50, "r": 20},
    )
    page = path.with_suffix(".html") if path.suffix != ".png" else Path(tempfile.mkdtemp()) / "radio.html"
    figure.write_html(page, config={"displayModeBar": False})
    if path.suffix == ".png":
        options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=900,620"]
        browser = shutil.which("chromium") or "google-chrome"
        command = [browser, *options, f"--screenshot={path.resolve()}", page.as_uri()]
        subprocess.run(command, check=True, capture_output=True)
        shutil.rmtree(page.parent)
    print(f"plot: {path if path.suffix == '.png' else page}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=150, help="for each point")
    default_plot = Path(tempfile.gettempdir()) / "groundstation-radio.html"
    parser.add_argument("--plot", type=Path, default=default_plot, help=".html, or .png with Chromium")
    parser.add_argument("--only", choices=("speed", "frames"), help="frames do not depend on the PC's load")
    options = parser.parse_args()

    card = Scorecard()
    if options.only != "frames":
        check_speed(card)
    if options.only != "speed":
        frames = make_frames(options.frames)
        check_weak_signals(card, frames)
        plot(report_curves(frames), options.frames, options.plot)
    card.finish()


if __name__ == "__main__":
    main()
