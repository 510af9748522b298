"""The routes that both services have."""
