"""Ground station for solar cell calibration flights. The public Python API is `groundstation.api`."""

__version__ = "0.3.0"
