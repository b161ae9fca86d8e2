"""The alarms' life: when each rises, finds a better cause, and clears.

An alarm may have several subjects, such as the modules, and each has a life of its own. A fault that is present
more than half of the time raises its alarm, even if it comes and goes. What cannot be judged stays as it was.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from groundstation.flight.settings import Alarms

NAMES = (
    "signal_lost",
    "sun_lost",
    "reference_failed",
    "module_out_of_limits",
    "broker_away",
    "station_refused",
    "disk_low",
    "recording_failed",
    "part_failed",
    "wrong_frame_rate",
    "gps_failed",
    "rotator_away",
    "out_of_limits",
    "no_value",
    "behind",
)
_RAISED_AT_ONCE = ("signal_lost", "recording_failed", "part_failed", "behind")
OF_THE_SUNLIGHT = ("sun_lost", "module_out_of_limits")
OF_THE_PAYLOAD = (*OF_THE_SUNLIGHT, "reference_failed", "out_of_limits", "no_value")
_SUBJECTS_NAMED = 3
_NUMBER = re.compile(r"[-+−]?\d[\d.,:]*")

Evidence = dict[str, str | Mapping[str, str | None] | None]
"""For each alarm: its message, or None if all is well; or that for each of its subjects.

An alarm or a subject that cannot be judged now is left out.
"""


class Change(NamedTuple):
    kind: Literal["alarm", "cleared"]
    name: str
    text: str


@dataclass
class _Subject:
    message: str | None = None
    """Set while it is raised."""
    contradicted_s: float = 0.0
    """How much longer the evidence has spoken against its state than for it."""
    causes_told: set[str] = field(default_factory=set)
    cause_age_s: float = 0.0
    as_told: str = ""
    """Its latest message of a cause that was logged. It clears in these words, and not in a passing cause's."""

    def weigh(self, message: str | None, step_s: float, needed_s: float) -> bool:
        """Whether there is news: it has risen or cleared, or it has had another cause for a while."""
        if bool(message) != bool(self.message):
            self.contradicted_s += step_s
            if self.contradicted_s < needed_s:
                return False
            self.message, self.contradicted_s, self.causes_told = message, 0.0, {_cause(message)}
            self.as_told = message or self.as_told
            return True
        cause = _cause(message)
        self.cause_age_s = self.cause_age_s + step_s if cause == _cause(self.message) else 0.0
        self.message, self.contradicted_s = message, max(0.0, self.contradicted_s - step_s)
        if not message:
            return False
        # Each further cause must last twice as long, so that words that keep changing cannot fill the log.
        is_news = cause not in self.causes_told and self.cause_age_s >= 2 ** (len(self.causes_told) - 1)
        if is_news or cause in self.causes_told:
            self.causes_told.add(cause)
            self.as_told = message
        return is_news


def _cause(message: str | None) -> str:
    """A message without the readings that it quotes, which change with every scan."""
    return _NUMBER.sub("#", message or "")


def _summary(name: str, messages: list[str]) -> str:
    if len(messages) > _SUBJECTS_NAMED + 1:
        subjects = "modules" if name == "module_out_of_limits" else "values"
        messages[_SUBJECTS_NAMED:] = [f"{len(messages) - _SUBJECTS_NAMED} more {subjects} are wrong too"]
    return "; ".join(messages)


class AlarmPanel:
    def __init__(self, limits: Alarms) -> None:
        self._limits = limits
        self._subjects: dict[str, dict[str, _Subject]] = {name: {} for name in NAMES}
        self._updated_s: float | None = None
        self.standing: dict[str, dict[str, str]] = {}
        """The message of each subject of each raised alarm. It is replaced whole, for other threads to read."""

    @property
    def raised(self) -> dict[str, str]:
        return {name: _summary(name, [*messages.values()]) for name, messages in self.standing.items()}

    def stop_watching(self, names: Sequence[str], why: str) -> list[Change]:
        """These alarms end, in words that do not pass for their faults' being mended."""
        self._subjects |= {name: {} for name in names}
        ended = [(name, text) for name, text in self.raised.items() if name in names]
        return [Change("cleared", name, f"No longer watched, as {why}: {text}") for name, text in ended]

    def update(self, evidence: Evidence, now_s: float) -> list[Change]:
        step_s = 0.0 if self._updated_s is None else now_s - self._updated_s
        self._updated_s = now_s
        changes = []
        for name, found in evidence.items():
            if not isinstance(found, Mapping):
                found = {"": found} if found else dict.fromkeys(self._subjects[name])
            changes += self._weigh(name, found, step_s)
        self.standing = {
            name: messages
            for name, subjects in self._subjects.items()
            if (messages := {key: each.message for key, each in subjects.items() if each.message})
        }
        return changes

    def _weigh(self, name: str, found: Mapping[str, str | None], step_s: float) -> list[Change]:
        """Subjects that change together make one change."""
        subjects = self._subjects[name]
        risen: list[str] = []
        cleared: list[str] = []
        raise_after_s = 0.0 if name in _RAISED_AT_ONCE else self._limits.raise_after_s
        for key, message in found.items():
            if not message and key not in subjects:
                continue
            subject = subjects.setdefault(key, _Subject())
            if subject.weigh(
                message, step_s, self._limits.clear_after_s if subject.message else raise_after_s
            ):
                (risen if message else cleared).append(subject.as_told)
        changes = Change("alarm", name, "; ".join(risen)), Change("cleared", name, "; ".join(cleared))
        return [change for change in changes if change.text]
