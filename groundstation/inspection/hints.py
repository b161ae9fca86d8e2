"""Why bytes give no frames: what is wrong by the flight file's own terms, and what frames the bytes do hold."""

from groundstation.flight.frame import FrameSpec
from groundstation.flight.model import Flight
from groundstation.inspection.capture import find_frame, pseudo_noise_order
from groundstation.inspection.diagnose import fault_beyond_the_sync, no_sign_of_frames
from groundstation.inspection.dumps import recognise
from groundstation.inspection.finding import Finding
from groundstation.inspection.repeats import pattern_excess
from groundstation.inspection.stretches import flipped
from groundstation.inspection.sync_order import sync_in_another_order
from groundstation.inspection.wording import frame_keys, shape
from groundstation.pcm.text.kinds import pattern_of

MAX_SAMPLE_BYTES = 1 << 16
_USUAL_PACKET_BYTES = 256


def sample_bytes(spec: FrameSpec) -> int:
    """How much of the stream `why_no_frames` needs to see. It can say more from more."""
    return min(6 * (spec.frame_bytes or _USUAL_PACKET_BYTES), MAX_SAMPLE_BYTES)


def busiest_sample(data: bytes) -> bytes:
    """A capture may begin with a long time of noise."""
    starts = range(0, len(data) - MAX_SAMPLE_BYTES // 2, MAX_SAMPLE_BYTES)
    return max((data[start : start + MAX_SAMPLE_BYTES] for start in starts), key=pattern_excess, default=data)


def why_no_frames(flight: Flight, data: bytes, *, port: bool = False) -> str:
    """The likeliest cause, with its cure. It may take a second. `port`: the bytes come from a serial port."""
    fault = fault_beyond_the_sync(flight, data)
    if not fault and (advice := sync_in_another_order(flight, data)):
        return advice
    if order := pseudo_noise_order(data):
        return f"the bits are a PN{order} test pattern: take the encoder or the bit synchroniser out of its test mode"
    if flight.frame.framing != "lines" and (dump := recognise(data)) and find_frame(dump.bytes_in(data)):
        return (
            f"the stream is {dump.name}, not packed bytes: set its sender to pack eight bits to a byte. "
            "What was recorded can be decoded by naming its stream.bin"
        )
    finding = find_frame(data)
    if not finding or not _is_news(flight.frame, finding):
        fault = fault or no_sign_of_frames(flight, data, port=port)
        if finding and (keys := _keys_of_another_form(flight, finding)):
            fault += f". They seem to need {keys} in [frame]; `groundstation inspect` writes a flight file for them"
        return fault
    found = (
        f"{'holds' if finding.checked else 'seems to hold'} {shape(finding)}, with "
        f"{frame_keys(finding, leave_out=('bit_rate', 'period_s'))}. "
        "`groundstation inspect` writes a flight file for them, from the capture or the recording"
    )
    return f"{fault}. The stream {found}" if fault else f"[frame] does not fit the stream, which {found}"


def _is_news(ours: FrameSpec, finding: Finding) -> bool:
    theirs = finding.spec
    if (ours.framing, ours.frame_bits) != (theirs.framing, theirs.frame_bits):
        return True
    other_sync = ours.sync[:8] != theirs.sync[:8] and ours.sync[:8] != flipped(theirs.sync[:8])
    our_checks = {check.kind for check in ours.checks} | ({"crc-16/ibm-3740"} if ours.has_crc else set())
    if ours.framing == "sync":
        placed_alike = ours.placed_checks(ours.frame_bits) == theirs.placed_checks(ours.frame_bits)
    else:
        placed_alike = {check.order for check in theirs.checks} <= {check.order for check in ours.checks}
    return other_sync or (finding.checked and not (finding.check_kind in our_checks and placed_alike))


def _keys_of_another_form(flight: Flight, finding: Finding) -> str:
    """Those by which the lines that were found are cut into columns, if the flight file has none of its own."""
    ours, theirs = flight.frame, finding.spec
    if (
        ours.framing != "lines"
        or ours.columns
        or any(pattern_of(flight, each) for each in flight.packets or [None])
    ):
        return ""
    if theirs.separator == ours.separator and not theirs.pattern and theirs.columns in (None, "header"):
        return ""
    return frame_keys(finding, leave_out=("framing", "bit_rate", "period_s", "prefix", "checks"))
