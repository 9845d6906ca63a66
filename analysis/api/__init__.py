"""The front door: what `testbed.process`, `simulate`, `twin` and `measure_oscillator` are.

The commands of those names call the same functions, and print and save the same results.
"""
