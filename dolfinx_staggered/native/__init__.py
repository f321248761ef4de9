"""Compiles, caches and loads C."""
