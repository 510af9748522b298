"""The distribution operator."""
