"""The reduction of the scans at float."""
