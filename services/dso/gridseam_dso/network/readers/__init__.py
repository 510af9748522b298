"""From an OpenDSS, MATPOWER or pandapower file to a feeder."""
