"""What is known of how squarely the modules faced the Sun, and what that adds to any method's budget."""

import math
from dataclasses import dataclass

from groundstation.flight.settings import Uncertainty
from groundstation.methods import gum


def _cosine_loss(angle_deg: float) -> float:
    return 1 - math.cos(math.radians(angle_deg))


@dataclass(frozen=True)
class Aiming:
    sensed: bool = True
    """There is an On-Sun word or a sun sensor."""
    mean_tangent: float = math.nan
    """Of the sun sensor's angles, if the readings were corrected by them."""
    light_lacking: float = 0.0
    """The part by which the scans' mean was seen to fall short of the brightest."""

    def unseen_loss(self, limits: Uncertainty) -> float:
        """The most that even the brightest scans can have lost, as a part of the reading."""
        if math.isfinite(self.mean_tangent):
            error_deg = limits.sun_sensor_deg
            return self.mean_tangent * math.sin(math.radians(error_deg)) + _cosine_loss(error_deg)
        return _cosine_loss(limits.pointing_deg if self.sensed else limits.unsensed_pointing_deg)

    def terms(self, limits: Uncertainty, value: float) -> list[gum.Term]:
        limit = value * self.unseen_loss(limits)
        if math.isfinite(self.mean_tangent):
            angle_deg = math.degrees(math.atan(self.mean_tangent))
            basis = f"±{limits.sun_sensor_deg:g}° at {angle_deg:.1f}° from the Sun"
            terms = [gum.rectangular("Sun sensor", limit, basis)]
        elif self.sensed:
            terms = [gum.one_sided("Pointing", limit, f"within {limits.pointing_deg:g}°")]
        else:
            basis = f"not sensed; taken as within {limits.unsensed_pointing_deg:g}°"
            terms = [gum.one_sided("Pointing", limit, basis)]
        if self.light_lacking:
            # An error that is spread from zero to a limit has half that limit as its mean.
            basis = f"the mean is {100 * self.light_lacking:.2f} % below the brightest"
            terms.append(gum.one_sided("Unsteady light", value * 2 * self.light_lacking, basis))
        return terms
