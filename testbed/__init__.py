"""OFDM signal processing on arrays."""
