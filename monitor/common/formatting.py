"""Figures as people read them, on a terminal and in a message."""

_SPANS = (("years", 365.25 * 86400), ("days", 86400.0), ("h", 3600.0), ("min", 60.0))


def figure(value: float) -> str:
    """Three significant digits, or all of those before the point."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def percent(life_used: float) -> str:
    return f"{100 * life_used:.1f}%" if 0.001 <= life_used < 1e4 else f"{100 * life_used:.2g}%"


def duration(seconds: float) -> str:
    unit, size = next(((unit, size) for unit, size in _SPANS if seconds >= 2 * size), ("s", 1.0))
    return f"{figure(seconds / size)} {unit}"
