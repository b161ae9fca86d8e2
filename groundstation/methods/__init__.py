"""From usable readings to values in space, each with its budget. No I/O."""
