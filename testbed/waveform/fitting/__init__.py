"""Working out each element's modulation and gain from the values that were sent."""
