"""The ISO's records. Each function works inside its caller's transaction."""
