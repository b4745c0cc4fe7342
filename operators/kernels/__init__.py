"""Compiled kernels and what they share: SIMD vectors, the disk cache, bit packing and picture signatures."""
