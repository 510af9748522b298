"""The wholesale market: equation (2), its prices and its settlement."""
