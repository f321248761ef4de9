"""Discrete spaces: the nodes of the velocity, and the points where strain and stress live."""
