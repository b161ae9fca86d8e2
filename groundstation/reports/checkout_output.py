"""What `checkout` says, for the command and for programs."""

from dataclasses import asdict

from groundstation.checkout.checks import check_payload, usual_seconds
from groundstation.checkout.pad import pad_notes
from groundstation.common.blocks import Progress
from groundstation.common.origin import Origin
from groundstation.conditions.judge import judge
from groundstation.flight.model import Flight
from groundstation.scans.message import Message
from groundstation.scans.table import Table
from groundstation.sources.base import StoredInput
from groundstation.sources.excerpt import Excerpt, last_of

_UNTIMED = "The frame rate was not checked: that takes a few seconds of frames with their times of arrival."


def checkout_of(
    stored: StoredInput,
    seconds: float | None = None,
    *,
    covered: bool = False,
    progress: Progress = lambda _: None,
) -> Message:
    """Of its last `seconds`."""
    excerpt = last_of(stored, seconds or usual_seconds(stored.flight), progress)
    return checkout_of_excerpt(stored.flight, excerpt, covered=covered)


def checkout_of_excerpt(flight: Flight, excerpt: Excerpt, *, covered: bool) -> Message:
    conditions = judge(Table(flight, excerpt.scans, excerpt.origin))
    result = check_payload(
        conditions, excerpt.frames_lost, excerpt.hint, covered=covered, wrong_rate=excerpt.wrong_rate
    )
    untimed = [_UNTIMED] if len(conditions) and not excerpt.timed else []
    return {
        "go": not result.findings,
        "scans": len(conditions),
        "frames_lost": excerpt.frames_lost,
        "origin": excerpt.origin,
        "findings": [asdict(finding) for finding in result.findings],
        "notes": [*result.notes, *excerpt.notes, *untimed, *pad_notes(conditions)],
    }


def in_words(checkout: Message) -> list[str]:
    findings, origin = checkout["findings"], checkout["origin"]
    faults = "1 fault" if len(findings) == 1 else f"{len(findings)} faults"
    lines = [f"{'GO' if checkout['go'] else 'NO-GO'}: {checkout['scans']} scans checked, {faults}"]
    if origin is not Origin.LIVE:
        lines[0] += f" ({origin.upper()} data, not the payload's)"
    for finding in findings:
        channel = f"channel {finding['channel']}: " if finding["channel"] else ""
        lines.append(f"  {channel}{finding['message']}")
    return [*lines, *checkout["notes"]]
