"""A day of intervals that stored energy and daily limits tie together, at given prices."""
