"""The threaded loop over points, schemes and blocks, and its tallies."""
