"""Waves in solids that yield and creep, on FEniCSx."""
