"""Monte Carlo simulation of two-way relay mobile-edge computing."""
