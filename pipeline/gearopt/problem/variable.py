"""One variable, and the exact geometry of its tolerance region."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor

from gearopt.models.exact import Interval


@dataclass(frozen=True)
class Variable:
    """An integer's range has whole ends. A grid is sorted and inside the range."""

    name: str
    low: Fraction
    high: Fraction
    integer: bool = False
    grid: tuple[Fraction, ...] = ()
    radius: Fraction = Fraction(0)
    relative_radius: Fraction = Fraction(0)
    environment: bool = False
    extend: bool = False

    @property
    def drifts(self) -> bool:
        return bool(self.radius or self.relative_radius)

    def region(self, center: Fraction) -> Interval:
        """The values that the variable takes around a centre."""
        if self.environment:
            return self.low, self.high
        reach = self.radius + self.relative_radius * abs(center)
        low, high = center - reach, center + reach
        if not self.extend:
            low, high = max(low, self.low), min(high, self.high)
        return (Fraction(ceil(low)), Fraction(floor(high))) if self.integer else (low, high)

    def hull(self, low: Fraction, high: Fraction) -> Interval:
        """Holds the region of every centre in [low, high]: c - reach(c) is concave, so it is least at an end."""
        a, b = self.region(low), self.region(high)
        return min(a[0], b[0]), max(a[1], b[1])

    def allows(self, center: Fraction) -> bool:
        whole = center.denominator == 1 or not self.integer
        return whole and self.low <= center <= self.high and (not self.grid or center in self.grid)

    def centers(self) -> tuple[Interval, ...]:
        """Sorted, disjoint intervals that hold the allowed centres. An environment variable has one, unused."""
        if self.environment:
            return ((self.low, self.low),)
        return tuple((g, g) for g in self.grid) or ((self.low, self.high),)

    def undominated_centers(self) -> tuple[Interval, ...]:
        """`centers`, without those whose region holds the region of an end of the range.

        Where the region is clipped at `low`, moving the centre to `low` only shrinks the region.
        """
        rho = self.relative_radius
        if self.extend or self.integer or self.grid or not self.drifts or rho >= 1 or self.low == self.high:
            return self.centers()
        start, end = self.low + self.radius, self.high - self.radius
        first = start / (1 - rho if start >= 0 else 1 + rho)  # the last centre whose region reaches `low`
        last = end / (1 + rho if end >= 0 else 1 - rho)
        head, tail = (self.low, self.low), (self.high, self.high)
        if first >= last:
            return head, tail
        # Where an end has no radius, the middle piece holds it.
        return (*[head] * (first > self.low), (first, last), *[tail] * (last < self.high))
