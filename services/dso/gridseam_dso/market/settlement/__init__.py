"""Who pays whom: awards, deviations from them, and make-whole payments."""
