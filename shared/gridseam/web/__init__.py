"""What the consoles of both services share. See docs/consoles.md."""
