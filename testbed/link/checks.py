"""Range checks that the parts of the link model share."""

import math

from testbed.errors import InputError


def require(name: str, value: float, low: float = -math.inf, high: float = math.inf) -> None:
    """Refuse a `value` that is not a finite number from `low` to `high`."""
    if not (math.isfinite(value) and low <= value <= high):
        limits = [f"at least {low:g}"] * (low > -math.inf) + [f"at most {high:g}"] * (
            high < math.inf
        )
        raise InputError(f"{name} is {value:g}; it must be {' and '.join(limits) or 'finite'}.")


def require_positive(name: str, value: float) -> None:
    """Refuse a `value` that is not a finite number above zero."""
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} is {value:g}; it must be above zero.")
