"""Amaranth hardware, compiled from the integer graph."""
