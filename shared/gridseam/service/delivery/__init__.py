"""Signed pushes to other parties, through an outbox that survives a restart."""
