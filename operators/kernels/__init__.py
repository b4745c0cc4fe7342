"""Compiled kernels that models and the join share, with their SIMD vectors and disk cache."""
