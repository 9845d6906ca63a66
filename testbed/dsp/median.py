"""A median for kernels. numba takes seconds to compile a sort."""

from testbed.arrays import Reals
from testbed.dsp.jit import kernel


@kernel
def median(values: Reals) -> float:
    """Return the value at the middle of the sorted order, by Hoare's selection."""
    values, middle = values.copy(), len(values) // 2
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = (left if right < middle else low), (right if middle < left else high)
    return values[middle]
