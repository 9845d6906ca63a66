"""LTE's downlink: `signals` says what a cell sends, `search` finds one, `waveform` is its grid."""
