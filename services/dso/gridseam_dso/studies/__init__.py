"""What a feeder's market would have done over a series of prices. See docs/study.md."""
