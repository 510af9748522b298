"""The wholesale operator."""
