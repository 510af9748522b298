"""The distribution market: the bid (3), the dispatch, the prices (4) and settlement."""
