"""Arithmetic on the lengths of cycles, such as weeks and seasons."""

import math

_LONGEST_COMMON_CYCLE = 400  # beyond this many periods, the longest single cycle stands in


def whole_cycles(periods: int, cycle: int) -> int:
    """Round a number of periods up to a whole number of cycles."""
    return -(-periods // cycle) * cycle


def common_cycle(lengths: set[int]) -> int:
    """Return the number of periods after which cycles of all these lengths repeat together."""
    together = math.lcm(*lengths)
    return together if together <= _LONGEST_COMMON_CYCLE else max(lengths)
