"""Solvers, which plan on the host, and their plans, which run on the device."""
