"""Serving requests: access, paging, refusals, and the routes that both services have."""
