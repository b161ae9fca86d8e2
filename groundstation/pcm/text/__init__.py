"""Lines of text as frames: their columns, by number or by name, a line at a time or in bulk."""
