"""The day-ahead market: unit commitment, with storage, reserves and bids of plans."""
