"""The optimisation problem: its constants, a block of draws, and the outputs."""
