"""The parameters of a model: the numbers of the physics that its problem leaves open."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np

from surrogate import checks
from surrogate.errors import InputError

AMPLITUDES = 100  # A may reach this multiple of the largest trained amplitude.
MARGIN = 0.25  # Any other parameter may pass each end of its range by this share of the range's length.
ROUNDING = 1e-5  # A value this little past an end, relative to the ends, is that end.
CLOCK = 10_000 * 2.0**-24  # The same for the time: each of 10,000 steps of a float32 clock may round up by 2^-24.
CORNERS = 256
SIGNED = ("chi",), ("flow", "A")  # A trained model takes these negative only if their range is so too.
WAY_ON = 'the solver answers beyond it: use engine="solver", or --engine solver on the command line'
PLAIN = frozenset({float, int, np.float64})  # the types of number that need no conversion

Key = tuple[str | int, ...]
Sign = Literal["positive", "non-negative", "any"]
Values = dict[str, Any]  # by name: floats, or arrays that broadcast together


@dataclass(frozen=True)
class Parameter:
    """One open number. A query may name anything in `allowed`, and `key` is its place in the problem.

    `range` is what a network is trained on, and what bounds a fit.
    """

    name: str
    range: tuple[float, float]
    default: float | None = None
    key: Key = ()
    sign: Sign = "non-negative"
    description: str = ""
    margins: tuple[float, float] | None = None  # `allowed`, where the problem's formulas end before the usual margins
    keeps_sign: bool = False  # A system's formulas meet levels that are not known beforehand, so its margins are wary.
    is_bounded: bool = True  # whether `allowed` ends near the range, as it does for a network

    def unbounded(self) -> "Parameter":
        """As a solver takes it: with any physical value."""
        return replace(self, is_bounded=False, sign="any" if self.key in SIGNED else self.sign)

    @property
    def role(self) -> str:
        """What it is in the equation, whatever its name: "mu", "radius" and so on, or "named" for a formula's."""
        if self.key[:1] == ("parameters",):
            return "named"
        word = next((part for part in reversed(self.key) if isinstance(part, str)), "t")
        return {"chi": "sensitivity", "decay": "screening"}.get(word, word)

    @property
    def is_amplitude(self) -> bool:
        """Whether it is a flow's A, which extrapolates far. One that can be negative is like any other parameter."""
        return self.key == ("flow", "A") and self.sign != "any"

    @cached_property
    def allowed(self) -> tuple[float, float]:
        low, high = self.range
        if not self.is_bounded:
            return {"positive": math.ulp(0), "non-negative": 0.0, "any": -math.inf}[self.sign], math.inf
        if not self.key:  # the time
            return self.range
        if self.margins:
            return self.margins
        if self.is_amplitude:
            return 0.0, AMPLITUDES * high
        margin = MARGIN * (high - low)
        least = {"positive": low / 2, "non-negative": 0.0, "any": -math.inf}[self.sign]
        most = math.inf
        if self.keeps_sign:
            least, most = low / 2 if low >= 0 else least, high / 2 if high <= 0 else most
        return float(f"{max(low - margin, least):.14g}"), float(f"{min(high + margin, most):.14g}")

    @property
    def typical(self) -> float:
        """The default, or else the middle of the range."""
        return sum(self.range) / 2 if self.default is None else self.default

    @cached_property
    def slack(self) -> tuple[float, float]:
        """How far rounding may carry a value below the low end and above the high end of `allowed`."""
        if not self.is_bounded:
            return 0.0, 0.0
        low, high = self.allowed
        share = ROUNDING if self.key else CLOCK
        return share * abs(low), share * abs(high)

    def is_trained(self, value: Any) -> Any:
        low, high = self.range
        return (low - ROUNDING * abs(low) <= value) & (value <= high + ROUNDING * abs(high))

    @property
    def bounds(self) -> str:
        """`allowed`, in words."""
        if self.is_bounded:
            return f"{self.allowed[0]:g} <= {self.name} <= {self.allowed[1]:g}"
        return f"of finite numbers{ {'positive': ' > 0', 'non-negative': ' >= 0', 'any': ''}[self.sign] }"

    def check(self, value: Any, anywhere: bool = False) -> Any:
        """The value as a float or a float64 array within `allowed` or, for a solver, `anywhere` that is physical."""
        low, high = self.allowed
        if type(value) in PLAIN and low <= value <= high and abs(value) < 1e300:
            return float(value)
        if anywhere:
            return self.unbounded().check(value)
        if (array := checks.reals(value)) is None:
            cause = f"must be a number in the allowed range {self.bounds}"
            raise InputError(f"{self.name} = {value!r:.60} {cause}", self.name)
        inside = self._allows(array)
        if not inside.all():
            at = np.unravel_index(inside.argmin(), inside.shape)
            shown = f"{self.name}{list(map(int, at))} = {array[at]}" if at else f"{self.name} = {value}"
            way_on = f"; {WAY_ON}" if self.unbounded()._allows(array[at]) else ""
            raise InputError(f"{shown} is outside the allowed range {self.bounds}{way_on}", self.name)
        return array.clip(low, high) if array.ndim else min(max(float(array), low), high)

    def _allows(self, array: np.ndarray) -> np.ndarray:
        low, high = self.allowed
        below, above = self.slack
        return np.isfinite(array) & (low - below <= array) & (array <= high + above)


class Parameters(Mapping[str, Parameter]):
    """A model's parameters by name, in the order in which its graphs and UM-Bridge take them."""

    def __init__(self, owner: str, parameters: Iterable[Parameter]) -> None:
        self.owner = owner
        self._by_name = {parameter.name: parameter for parameter in parameters}

    def __getitem__(self, name: str) -> Parameter:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __repr__(self) -> str:
        return f"<Parameters of {self.owner!r}: {self.listing()}>"

    def unbounded(self) -> "Parameters":
        """As a solver takes them: with any physical values."""
        return Parameters(self.owner, (each.unbounded() for each in self.values()))

    def listing(self) -> str:
        """Such as `A (0 to 100), chi (0 to 1, default 1)`."""
        parts = [
            f"{name} ({each.range[0]:g} to {each.range[1]:g}"
            + (")" if each.default is None else f", default {each.default:g})")
            for name, each in self.items()
        ]
        return ", ".join(parts) or "none"

    def at_key(self, *key: str | int) -> Parameter | None:
        """The parameter at a place in the problem, such as ("flow", "A"), whatever its name."""
        return next((each for each in self.values() if each.key == key), None)

    def require(self, names: Iterable[str]) -> None:
        """Raise if any of the names is not a parameter."""
        for name in names:
            if name not in self._by_name:
                cause = "has no flow parameter, so it takes no A" if name == "A" else f"takes no {name!r:.60}"
                raise InputError(f"model {self.owner!r} {cause}; its parameters are: {self.listing()}", name)

    def refuse_namesakes(self, names: Iterable[str], role: str) -> None:
        """Raise if a parameter has any of these names, as one of a model from an earlier release can."""
        for name in names:
            if name in self._by_name:
                raise ambiguity(name, role)

    def resolve(self, given: Mapping[str, Any], anywhere: bool = False) -> Values:
        """Every parameter's checked value, in order. One that is left out, or None, takes its default."""
        if not given.keys() <= self._by_name.keys():
            self.require(name for name, value in given.items() if value is not None or name != "A")
        values = {}
        for name, each in self._by_name.items():
            if (value := given.get(name)) is not None:
                values[name] = each.check(value, anywhere)
            elif each.default is not None:
                values[name] = each.default
            else:
                needed = each.bounds if each.is_bounded else f"a value of {name}"
                needed = f"an amplitude, {needed}" if each.role == "A" else needed
                raise InputError(f"model {self.owner!r} needs {needed}; its parameters are: {self.listing()}", name)
        return values

    def extrapolated(self, values: Mapping[str, float]) -> list[str]:
        """The names whose values lie outside the trained ranges."""
        return [name for name, each in self._by_name.items() if each.is_bounded and not each.is_trained(values[name])]

    def typical(self) -> Values:
        return {name: each.typical for name, each in self.items()}

    def spread(self, shares: Sequence[Any] | np.ndarray) -> Values:
        """The values at these shares of the trained ranges, one share for each parameter."""
        pairs = zip(self.values(), shares, strict=True)
        return {each.name: each.range[0] * (1 - share) + each.range[1] * share for each, share in pairs}

    def shares(self, values: Mapping[str, Any]) -> list[Any]:
        """The inverse of `spread`."""
        return [(values[name] - each.range[0]) / (each.range[1] - each.range[0]) for name, each in self.items()]

    def corners(self) -> list[Values]:
        """The corners of the trained box: all of them or, beyond 256, a fixed scatter that includes both extremes."""
        if 2 ** len(self) <= CORNERS:
            return [self.spread(ends) for ends in product((0, 1), repeat=len(self))]
        scatter = np.random.default_rng(0).integers(2, size=(CORNERS - 2, len(self))).tolist()
        return [self.spread(ends) for ends in ([0] * len(self), *scatter, [1] * len(self))]


def ambiguity(name: str, role: str) -> InputError:
    remedy = "give the parameter another `name` in the problem file, and train again"
    return InputError(f"{name!r} is ambiguous: it is both a parameter of the model and {role}; {remedy}", name)


def show(values: Mapping[str, float]) -> str:
    """Such as `t = 0.02, A = 40`."""
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())
