"""The AC power flow, and the two linear models of it: LinDistFlow (9) and the AC tangent."""
