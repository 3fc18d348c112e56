"""Random numbers: Philox, the fading models, antennas and the distributions of parameters."""
