"""Solvers for what equation (2) becomes with lazy limits: many blocks and a few dense rows."""
