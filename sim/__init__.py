"""Simulation and synthesis of the generated hardware."""
