"""The front door: what `testbed.process`, `simulate`, `twin` and `measure_oscillator` are.

The commands of those names call the same functions, and print and save the same results.
"""

# From deep in our own imports, scipy's makes CPython map and unmap its stack for 0.1 s.
import scipy.special  # noqa: F401
