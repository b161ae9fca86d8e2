"""Extrapolation of a climb or descent to no air."""
