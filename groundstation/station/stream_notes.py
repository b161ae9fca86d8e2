"""What the user should know of a live stream's times and lines. Each note is logged once, when it first applies."""

import structlog

from groundstation.scans.batch import Scans
from groundstation.scans.clock import ClockWatch

_UNDATED_REPLAY = (
    "This replay does not tell its own times, so the result uses today's Sun and may be several per cent wrong. "
    "Replay it on this PC, with --start if it is a bare file; or reduce the original."
)

log = structlog.get_logger()


class StreamNotes:
    def __init__(self) -> None:
        self.clocks = ClockWatch()
        self._of_the_chain: dict[str, str] = {}
        self._of_the_replay: str | None = None

    @property
    def notes(self) -> list[str]:
        return [
            note for note in (self._of_the_replay, self.clocks.warning, *self._of_the_chain.values()) if note
        ]

    def replay_is_undated(self) -> None:
        if not self._of_the_replay:
            self._of_the_replay = _UNDATED_REPLAY
            log.warning(_UNDATED_REPLAY)

    def compare_clocks(self, scans: Scans) -> None:
        before = self.clocks.warning
        self.clocks.add(scans)
        if (warning := self.clocks.warning) != before:
            log.warning(warning or "the payload's clock and the PC's agree again")

    def pass_on(self, notes: dict[str, str]) -> None:
        """The chain's, by subject. Their words may change, as with a count."""
        for subject in notes.keys() - self._of_the_chain.keys():
            log.warning(notes[subject])
        self._of_the_chain = notes
