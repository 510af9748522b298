"""The ideal case, equation (1), and the audit that holds a coordinated run against it."""
