"""Where station/tracking.py finds Place."""

from groundstation.sky.earth import Place as Place
