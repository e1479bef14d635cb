"""One variable, and the exact geometry of its tolerance region."""

from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil, floor

from gearopt.errors import InputError, nearest
from gearopt.models.exact import Interval
from gearopt.problem.language.source import label_key
from gearopt.text import exact_text, shortened, to_fraction


def whole_ends(low: Fraction, high: Fraction) -> Interval:
    """The first and the last whole number of an interval. They cross if it has none."""
    return Fraction(ceil(low)), Fraction(floor(high))


@dataclass(frozen=True)
class Variable:
    """An integer's range has whole ends. A grid is sorted and inside the range.

    A variable with `choices`, or an environment variable with a grid (its `levels`), is an integer that counts them
    from 0. So every stage keeps to the allowed values as it does for any integer. `read`, `value` and `shown`
    translate between that coordinate and the user's terms.
    """

    name: str
    low: Fraction
    high: Fraction
    integer: bool = False
    grid: tuple[Fraction, ...] = ()
    radius: Fraction = Fraction(0)
    relative_radius: Fraction = Fraction(0)
    environment: bool = False
    extend: bool = False
    choices: tuple[str, ...] = field(default=(), repr=False)
    levels: tuple[Fraction, ...] = field(default=(), repr=False)

    @property
    def drifts(self) -> bool:
        return bool(self.radius or self.relative_radius)

    def value(self, x: Fraction) -> Fraction:
        """The number that the model and the formulas see at a coordinate."""
        return self.levels[int(x)] if self.levels else x

    def number(self, x: Fraction) -> float:
        """`value`, for JSON."""
        return int(x) if self.integer and x.denominator == 1 and not self.levels else float(self.value(x))

    def shown(self, x: Fraction) -> str:
        """The label, or the exact value. `read` takes it back."""
        return self.choices[int(x)] if self.choices else exact_text(self.value(x))

    def read(self, given: object, place: str) -> Fraction:
        """The coordinate of a label or a value."""
        if self.choices:
            return self._read_choice(given, place)
        x = to_fraction(given, place)
        if not self.levels:
            return x
        for k, level in enumerate(self.levels):
            if float(level) == float(x):
                return Fraction(k)
        raise InputError(f"{place}: {exact_text(x)} is not on its grid {', '.join(map(exact_text, self.levels[:12]))}")

    def numbered(self, label: str, place: str) -> Fraction:
        keys = [label_key(choice) for choice in self.choices]
        if label_key(label) not in keys:
            raise InputError(f"{place}: {self.name} has no choice {shortened(label)!r}; {nearest(label, self.choices)}")
        return Fraction(keys.index(label_key(label)))

    def _read_choice(self, given: object, place: str) -> Fraction:
        """A choice's number, as a result's `center` holds it, serves too where it cannot be taken for a label."""
        text = str(int(given)) if isinstance(given, float) and given.is_integer() else str(given)
        if text not in map(str, range(len(self.choices))):
            return self.numbered(text, place)
        if isinstance(given, str) and any(choice.strip().isdecimal() for choice in self.choices):
            return self.numbered(text, place)
        if text in self.choices and self.choices[int(text)] != text:
            raise InputError(f"{place}: {text} could be a label or the number of a choice; give the label as text")
        return Fraction(text)

    def region(self, center: Fraction) -> Interval:
        """The values that the variable takes around a centre."""
        if self.environment:
            return self.low, self.high
        reach = self.radius + self.relative_radius * abs(center)
        low, high = center - reach, center + reach
        if not self.extend:
            low, high = max(low, self.low), min(high, self.high)
        return whole_ends(low, high) if self.integer else (low, high)

    def hull(self, low: Fraction, high: Fraction) -> Interval:
        """Holds the region of every centre in [low, high]: c - reach(c) is concave, so it is least at an end."""
        a, b = self.region(low), self.region(high)
        return min(a[0], b[0]), max(a[1], b[1])

    def allows(self, center: Fraction) -> bool:
        whole = center.denominator == 1 or not self.integer
        return whole and self.low <= center <= self.high and (not self.grid or center in self.grid)

    def fault(self, center: Fraction) -> str | None:
        """Why a centre is not allowed."""
        if self.allows(center):
            return None
        if self.integer and center.denominator != 1:
            return f"{self.name} is an int, so {exact_text(center)} is not allowed"
        if self.grid:
            return f"{self.name} = {exact_text(center)} is not on its grid {', '.join(map(exact_text, self.grid[:12]))}"
        return f"{self.name} = {exact_text(center)} is outside [{exact_text(self.low)}, {exact_text(self.high)}]"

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
