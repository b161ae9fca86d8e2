"""The files that laboratory instruments write."""
