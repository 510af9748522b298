"""The methods that solve problem (3): at one point, and along the whole bid."""
