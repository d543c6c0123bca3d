"""Numbers as people read them: short, and never so rounded that they mislead."""

import math

from mipbatch.core.numbers import Number


def rounded(time: float) -> Number:
    """For showing."""
    short = round(float(time), 2) if time >= 1 else float(f"{time:.3g}")
    return int(short) if short.is_integer() else short


def shortened(value: Number) -> Number:
    """An exact decimal stays whole. One that does not end, as 20 minutes in hours, gets three places."""
    if isinstance(value, int) or float(f"{value:.14g}") == value:
        return value
    return round(value, 3) if abs(value) >= 1 else float(f"{value:.3g}")


def beside_bound(value: Number, bound: Number) -> tuple[Number, Number]:
    """Both shortened, unless that would hide the gap between them. A bound below the value is rounded down."""
    short = shortened(value), shortened(bound)
    if bound < min(value, short[1]):
        short = short[0], math.floor(bound * 1000) / 1000
    return short if (short[0] > short[1]) == (value > bound) else (value, bound)


def with_unit(time: Number, unit: str | None, *, in_full: bool = False) -> str:
    time = time if in_full else shortened(time)
    return f"{time} {unit.removesuffix('s') if abs(time) == 1 else unit}" if unit else str(time)


def whole_percent(percent: float) -> int:
    """Only what is empty shows 0, and only what is full 100."""
    return round(percent) if percent in (0, 100) else min(max(round(percent), 1), 99)
