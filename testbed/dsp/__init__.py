"""Numerical parts that know nothing of OFDM frames: phasors, interpolation, solves and SIMD."""
