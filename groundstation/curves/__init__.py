"""The figures of one I-V curve. No I/O."""
