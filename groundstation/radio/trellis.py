"""The Viterbi search of the multi-symbol detector.

A path is a guess at the symbols so far. It carries a reference: the sum of its recent tones, each turned
forward to the present by the phase steps that its own symbols imply. On the right path they add in phase,
so a path scores by how much each new tone lengthens its reference. The carrier's phase is never needed.

Of the paths that end in the same two symbols, only the best is kept.
"""

from collections.abc import Sequence

import numpy as np

from groundstation.common.arrays import Bytes
from groundstation.radio.formats import Signal

Steps = Sequence[complex]
"""The turn of phase from one symbol to the next, as unit numbers: low-low, low-high, high-low, high-high."""
_TONE_OF_STEP = np.array([0, 1, 0, 1])


class Trellis:
    def __init__(self, earlier: int) -> None:
        """`advance` also reports on this many symbols before the ones that it is given."""
        self._earlier = earlier
        # For the paths that end in 00, 01, 10 and 11. A path's symbols are an integer's bits, the newest lowest.
        self._scores, self._references, self._symbols = [0.0] * 4, [0j] * 4, [0] * 4

    def advance(self, tones: Signal, steps: Steps, memory: float) -> Bytes:
        """The best path through these symbols and the few before them.

        `tones` has the low and the high tone of each symbol. A reference keeps the share `memory` of its
        length from one symbol to the next.

        This loop is most of a weak signal's cost, so it is written out. Each tone is turned back to the reference
        beforehand, which leaves a multiplication only for the paths that are kept. A score is held less the
        length that its reference will bring to the next sum, and in units of `memory`.
        """
        turns = [memory * step for step in steps]
        to_00, to_01, to_10, to_11 = turns
        turned_back = (tones.take(_TONE_OF_STEP, axis=1) / turns).tolist()
        ref_00, ref_01, ref_10, ref_11 = self._references
        bits_00, bits_01, bits_10, bits_11 = self._symbols
        score_00, score_01, score_10, score_11 = (
            score / memory - abs(reference)
            for score, reference in zip(self._scores, self._references, strict=True)
        )
        for tone_00, tone_01, tone_10, tone_11 in turned_back:
            size_1, size_2 = abs(sum_1 := ref_00 + tone_00), abs(sum_2 := ref_10 + tone_00)
            if (total_1 := score_00 + size_1) > (total_2 := score_10 + size_2):
                new_score, new_ref, new_bits = total_1 - memory * size_1, sum_1 * to_00, bits_00 + bits_00
            else:
                new_score, new_ref, new_bits = total_2 - memory * size_2, sum_2 * to_00, bits_10 + bits_10

            size_1, size_2 = abs(sum_1 := ref_00 + tone_01), abs(sum_2 := ref_10 + tone_01)
            if (total_1 := score_00 + size_1) > (total_2 := score_10 + size_2):
                next_score, next_ref, next_bits = (
                    total_1 - memory * size_1,
                    sum_1 * to_01,
                    bits_00 + bits_00 + 1,
                )
            else:
                next_score, next_ref, next_bits = (
                    total_2 - memory * size_2,
                    sum_2 * to_01,
                    bits_10 + bits_10 + 1,
                )

            size_1, size_2 = abs(sum_1 := ref_01 + tone_10), abs(sum_2 := ref_11 + tone_10)
            if (total_1 := score_01 + size_1) > (total_2 := score_11 + size_2):
                score_10, ref_10, bits_10 = total_1 - memory * size_1, sum_1 * to_10, bits_01 + bits_01
            else:
                score_10, ref_10, bits_10 = total_2 - memory * size_2, sum_2 * to_10, bits_11 + bits_11

            size_1, size_2 = abs(sum_1 := ref_01 + tone_11), abs(sum_2 := ref_11 + tone_11)
            if (total_1 := score_01 + size_1) > (total_2 := score_11 + size_2):
                score_11, ref_11, bits_11 = total_1 - memory * size_1, sum_1 * to_11, bits_01 + bits_01 + 1
            else:
                score_11, ref_11, bits_11 = total_2 - memory * size_2, sum_2 * to_11, bits_11 + bits_11 + 1

            score_00, ref_00, bits_00 = new_score, new_ref, new_bits
            score_01, ref_01, bits_01 = next_score, next_ref, next_bits

        self._references = [ref_00, ref_01, ref_10, ref_11]
        held = zip((score_00, score_01, score_10, score_11), self._references, strict=True)
        scores = [memory * (score + abs(reference)) for score, reference in held]
        symbols, best_score = (bits_00, bits_01, bits_10, bits_11), max(scores)
        self._scores = [score - best_score for score in scores]
        self._symbols = [bits & (1 << self._earlier) - 1 for bits in symbols]
        digits = f"{symbols[scores.index(best_score)]:0{self._earlier + len(tones)}b}"
        return np.frombuffer(digits.encode(), np.uint8) & np.uint8(1)
