"""The AD9363's baseband clocks, and what its driver reads back of them.

A fractional-N PLL runs at f_ref (N + n / 2088960), so within 10 Hz of 715 to 1430 MHz, and whole
dividers lead from it to the converters and the sample rate. The driver rounds each quotient down,
so a rate that is right to 0.015 ppm may read a hertz low.
"""

SLOWEST_HZ, FASTEST_HZ = 2_083_333, 61_440_000  # The slowest is without the FIR filter.

_MODULUS = 2_088_960
_FASTEST_PLL_HZ, _SLOWEST_ADC_HZ, _FASTEST_ADC_HZ = 1_430_000_000, 25_000_000, 640_000_000


def path_rates_hz(rate_hz: int, fir_factor: int, reference_hz: int) -> list[int]:
    """Return as read back: the PLL, the converter, three half-band stages and the sample rate."""
    filter_hz = rate_hz * fir_factor
    first_stage = 3 if 8 * filter_hz < _SLOWEST_ADC_HZ else 2
    stages = [first_stage, 2, 2 if 8 * filter_hz <= _FASTEST_ADC_HZ else 1]
    converter_hz = filter_hz * stages[0] * stages[1] * stages[2]
    divider = next((n for n in (64, 32, 16, 8, 4) if n * converter_hz <= _FASTEST_PLL_HZ), 2)
    steps = (2 * divider * converter_hz * _MODULUS + reference_hz) // (2 * reference_hz)
    rates_hz = [steps * reference_hz // _MODULUS]
    for factor in (divider, *stages, fir_factor):
        rates_hz.append(rates_hz[-1] // factor)
    return rates_hz
