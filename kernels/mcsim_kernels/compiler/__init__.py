"""JIT options, the cache and intrinsics: all use of Numba's internals."""
