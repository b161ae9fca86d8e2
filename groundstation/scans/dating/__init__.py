"""The clocks that can date a scan, and when to believe each. scans/clock.py puts them together."""
