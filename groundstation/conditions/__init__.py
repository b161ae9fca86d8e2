"""When, where and how each scan was taken, and which readings are usable. No I/O."""
