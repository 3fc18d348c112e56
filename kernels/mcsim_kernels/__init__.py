"""Numba kernels behind mcsim: arrays and numbers in, arrays out. Not a public interface."""
