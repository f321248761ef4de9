"""Boundary conditions, loads and the prescribed stress."""
