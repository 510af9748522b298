"""A day traded ahead and then in real time, with its audit."""
