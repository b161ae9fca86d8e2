"""What `api.open_flight` gives: a flight's scans and results as pandas tables."""
