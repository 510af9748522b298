"""Bundled cases, the launcher, the ideal case and its audit."""
