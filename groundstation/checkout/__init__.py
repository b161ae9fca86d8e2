"""Go or no-go on the pad. No I/O."""
