"""The law of the randomised statistic z, given that the real one is x.

For a coefficient z = x + γw, which is normal. For a joint test of rank r it is the length of a
vector of length x plus γ times r standard normals: a noncentral χ. Its density is proportional to
z^(r−1) exp(−(z − x)²/2γ²) B(xz/γ²), where B(u) = exp(−u) ₀F₁(r/2; u²/4) is a Bessel function.

``bessel`` is the table of B from `bessel_table`, and is empty for a coefficient.
"""

import functools
import math

import numpy as np
from scipy import special

from sklearn_si._compile import kernel, strict_kernel
from sklearn_si._typing import Floats
from sklearn_si.inference._laws import gauss_rule, log_add, reach

NODES, WEIGHTS = gauss_rule(18)
_CELLS = 1024
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


@functools.cache
def bessel_table(joint: bool, rank: int) -> Floats:
    """Return cubics in s = u / (u + r) for log B(u) − (r − 1) log(1 − s) / 2, which is bounded.

    A constant is added that makes the density of z / γ integrate to 1.
    """
    if not joint:
        return np.empty((0, 4))
    from scipy.interpolate import CubicSpline

    half = rank / 2
    s = np.arange(1, _CELLS) / _CELLS
    u = rank * s / (1 - s)
    scaled = special.ive(half - 1, u)
    small = scaled < 1e-250
    logs = np.log(np.where(small, 1.0, scaled)) + math.lgamma(half) - (half - 1) * np.log(u / 2)
    if small.any():
        k = np.arange(50 + 2 * rank)[:, None]
        terms = 2 * k * np.log(u[small] / 2) - special.gammaln(k + 1) - special.gammaln(k + half)
        logs[small] = special.logsumexp(terms, axis=0) + math.lgamma(half) - u[small]
    constant = (1 - half) * math.log(2) - math.lgamma(half)
    limit = -_LOG_ROOT_TWO_PI - (half - 0.5) * math.log(rank)
    values = [constant, *(constant + logs - (half - 0.5) * np.log1p(-s)), limit]
    return np.ascontiguousarray(CubicSpline(np.arange(_CELLS + 1), values).c.T)


@kernel
def likeliest(rank: float, gamma: float, x: float) -> float:
    """Return about where z is densest."""
    return x if rank == 1.0 else math.sqrt(x * x + (rank - 1.0) * gamma * gamma)


@strict_kernel
def log_chance(
    bessel: Floats, rank: float, gamma: float, x: float, low: float, high: float
) -> float:
    """Return the log chance that z lies in [low, high], or the log density if that is a point."""
    if low == high:
        return log_noise_density(bessel, rank, gamma, x, low)
    if len(bessel) == 0:
        return _log_normal_chance((low - x) / gamma, (high - x) / gamma, (high - low) / gamma)
    peak = min(max(likeliest(rank, gamma, x), low), high)
    height = log_noise_density(bessel, rank, gamma, x, peak)
    total = -math.inf
    for end in (low, high):
        if end != peak:
            step = math.copysign(0.01 * min(abs(end - peak), gamma), end - peak)
            slope = (height - log_noise_density(bessel, rank, gamma, x, peak + step)) / abs(step)
            width = min(abs(end - peak), reach(max(slope, 0.0), 1.0 / (gamma * gamma)))
            area = 0.0
            for node in range(len(NODES)):
                z = peak + math.copysign(width * float(NODES[node]), step)
                fall = log_noise_density(bessel, rank, gamma, x, z) - height
                area += float(WEIGHTS[node]) * math.exp(min(fall, 50.0))
            if width * area > 0.0:
                total = log_add(total, math.log(width * area))
    return height + total


@kernel
def log_noise_density(bessel: Floats, rank: float, gamma: float, x: float, z: float) -> float:
    """Return the log density of z."""
    scale = 1.0 / gamma
    gap = (z - x) * scale
    if len(bessel) == 0:
        return -0.5 * gap * gap - _LOG_ROOT_TWO_PI + math.log(scale)
    rest = rank / (rank + max(x * z, 0.0) * scale * scale)
    position = (1.0 - rest) * _CELLS
    cell = min(int(position), _CELLS - 1)
    s = position - cell
    cubic = ((bessel[cell, 0] * s + bessel[cell, 1]) * s + bessel[cell, 2]) * s + bessel[cell, 3]
    value = float(cubic) - 0.5 * gap * gap + math.log(scale)
    if rank == 1.0:
        return value
    square = z * z * scale * scale * rest
    return value + 0.5 * (rank - 1.0) * math.log(square) if square > 0.0 else -math.inf


@kernel
def _log_normal_chance(low: float, high: float, width: float) -> float:
    """Return log(Φ(high) − Φ(low)), however thin or far out the interval is."""
    if high < -low:
        low, high = -high, -low
    if width * (high + 1.0) < 0.1:
        square, w = (low + 0.5 * width) ** 2, width * width
        series = w * (square - 1.0) / 24.0 + w * w * (square * (square - 6.0) + 3.0) / 1920.0
        return math.log(width * (1.0 + series)) - 0.5 * square - _LOG_ROOT_TWO_PI
    if low < 25.0:
        return math.log(0.5 * (math.erfc(low * _ROOT_HALF) - math.erfc(high * _ROOT_HALF)))
    ratio = _mills(low) - math.exp(-width * (low + 0.5 * width)) * _mills(high)
    return math.log(ratio) - 0.5 * low * low - _LOG_ROOT_TWO_PI


@kernel
def _mills(x: float) -> float:
    """Return the normal's upper tail over its density, for a large x."""
    s = 1.0 / (x * x)
    return (1.0 - s * (1.0 - 3.0 * s * (1.0 - 5.0 * s * (1.0 - 7.0 * s)))) / x
