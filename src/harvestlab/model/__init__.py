"""The system under study: battery, arrivals, channel and measured traces."""
