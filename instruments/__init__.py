"""Radios, signal generators and their emulators."""
