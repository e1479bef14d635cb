"""Smooth functions of one argument: values, slopes, and enclosures around a line."""

import math

from gearopt_kernels.jit import inner, tiny
from gearopt_kernels.program import COS, EXP, LOG, RECIPROCAL, SIGMOID, SIN, SOFTPLUS, SQRT, SQUARE, TANH, TINY, ULP

_LIBM = 32 * ULP  # the allowance for the C library's functions, which are within a few units in the last place
_SIGMOID_BEND = 1.3169578969248166  # where the sigmoid's second derivative peaks; tanh's peaks at half of it


@tiny
def _sigmoid(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))


@inner
def curve(kind: int, x: float) -> float:
    if kind == SQUARE:
        return x * x
    if kind == RECIPROCAL:
        return 1.0 / x
    if kind == SQRT:
        return math.sqrt(max(x, 0.0))
    if kind == EXP:
        return math.exp(x)
    if kind == LOG:
        return math.log(x)
    if kind == SIN:
        return math.sin(x)
    if kind == COS:
        return math.cos(x)
    if kind == TANH:
        return math.tanh(x)
    if kind == SIGMOID:
        return _sigmoid(x)
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inner
def slope(kind: int, x: float, y: float) -> float:
    """The derivative at x, where the value is y."""
    if kind == SQUARE:
        return 2.0 * x
    if kind == RECIPROCAL:
        return -y * y
    if kind == SQRT:
        return 0.5 / max(y, 1e-12)
    if kind == EXP:
        return y
    if kind == LOG:
        return 1.0 / x
    if kind == SIN:
        return math.cos(x)
    if kind == COS:
        return -math.sin(x)
    if kind == TANH:
        return 1.0 - y * y
    return y * (1.0 - y) if kind == SIGMOID else _sigmoid(x)


@inner
def _second(kind: int, x: float) -> float:
    if kind == SQUARE:
        return 2.0
    if kind == RECIPROCAL:
        return 2.0 / x / x / x
    if kind == SQRT:
        return -0.25 / x / math.sqrt(x)
    if kind == EXP:
        return math.exp(x)
    if kind == LOG:
        return -1.0 / x / x
    s = _sigmoid(2.0 * x if kind == TANH else x)
    return s * (1.0 - s) * (1.0 if kind == SOFTPLUS else (8.0 if kind == TANH else 1.0) * (1.0 - 2.0 * s))


@tiny
def _may_reach(phase: float, low: float, high: float) -> bool:
    """False only if no phase + 2 pi k lies in [low, high]."""
    a, b = (low - phase) / (2.0 * math.pi), (high - phase) / (2.0 * math.pi)
    margin = 16 * ULP * (1.0 + abs(a) + abs(b))
    return max(abs(a), abs(b)) > 1e15 or math.ceil(a - margin) <= b + margin


@inner
def relax_curve(kind: int, low: float, high: float) -> tuple[float, float, float, float, float]:
    """(k, a, b, least, most): on [low, high], f(z) - k z lies in [a, b] and f(z) in [least, most].

    A function differs from its chord by at most |f''| width^2 / 8, on the side that the sign of f'' gives.
    The caller has made sure that f is defined on the interval.
    """
    left, right = curve(kind, low), curve(kind, high)
    least, most = min(left, right), max(left, right)
    if kind in (SIN, COS):
        peak = math.pi / 2 if kind == SIN else 0.0
        most = 1.0 if _may_reach(peak, low, high) else most
        least = -1.0 if _may_reach(peak + math.pi, low, high) else least
        concave, convex = most, -least
    else:
        if kind == SQUARE and low < 0.0 < high:
            least = 0.0
        a, b = _second(kind, low), _second(kind, high)
        concave, convex = -min(a, b), max(a, b)
        if kind >= TANH:
            bend = 0.0 if kind == SOFTPLUS else _SIGMOID_BEND / (2.0 if kind == TANH else 1.0)
            a, b = _second(kind, min(max(-bend, low), high)), _second(kind, min(max(bend, low), high))
            concave, convex = max(concave, -b), max(convex, a)
    floor = 8 * _LIBM if kind >= SIN else TINY  # these second derivatives have a small absolute error
    least, most = least - _LIBM * abs(least) - TINY, most + _LIBM * abs(most) + TINY
    if kind in (SQUARE, SQRT, EXP, SIGMOID, SOFTPLUS):
        least = max(least, 0.0)
    width, size = high - low, max(-low, high)
    if width > 1e-12 * size:
        k = (right - left) / width
        sag, bulge = (max(convex, 0.0) + floor) * width * width / 8, (max(concave, 0.0) + floor) * width * width / 8
        error = 2 * _LIBM * (abs(left) + abs(right) + abs(k) * size + sag + bulge) + TINY
        a = min(left - k * low, right - k * high) - sag - error
        b = max(left - k * low, right - k * high) + bulge + error
        if b - a < most - least:
            return k, a, b, least, most
    return 0.0, least, most, least, most
