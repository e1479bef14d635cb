"""The keys of a problem file, checked and put in one spelling. Expressions stay text here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from gearopt.errors import InputError, nearest
from gearopt.problem.file import fields
from gearopt.problem.file.declaration import parse_variable, variable_table
from gearopt.problem.language.source import canonical
from gearopt.problem.variable import Variable
from gearopt.text import to_fraction

FORMAT = 2
MAX_VARIABLES = 2000
_CONDITIONS = ("constraints", "require", "assume", "guard")
_SENSES = ("maximize", "minimize")
_EXPRESSIONS = (*_SENSES, *_CONDITIONS)
_KEYS = ("format", "model", "data", "inputs", "outputs", "objectives", "epsilon", "edges", "variables")
_QUESTIONS = ("assertions", "queries")


@dataclass(frozen=True)
class Objective:
    """Beside other objectives, the worse end of `scale` counts as 0 and the better as 1."""

    expression: str
    minimize: bool = False
    scale: tuple[Fraction, Fraction] | None = None

    @property
    def sign(self) -> int:
        """Times this, the expression is maximised."""
        return -1 if self.minimize else 1

    def scaled_by(self, maximized: Iterable[float]) -> "Objective":
        """With the range of these values of `sign` times the expression, unless it has a scale."""
        ends = [Fraction(f"{self.sign * x:.5e}") for x in maximized] or [Fraction(0)]
        return replace(self, scale=self.scale or (min(ends), max(ends) if min(ends) < max(ends) else min(ends) + 1))

    @property
    def width(self) -> Fraction:
        return self.scale[1] - self.scale[0] if self.scale else Fraction(1)

    @property
    def origin(self) -> Fraction:
        """The value of the maximised form (minus a minimised expression) that counts as 0."""
        return Fraction(0) if not self.scale else -self.scale[1] if self.minimize else self.scale[0]

    def scaled(self, value: float) -> float:
        return (value - self.origin) / self.width

    def unscaled(self, level: float) -> float:
        return level * self.width + self.origin


@dataclass(frozen=True)
class Question:
    """An assertion or a query. `at` names one of the problem's settings."""

    condition: str
    at: str | None = None


@dataclass(frozen=True)
class Spec:
    """`released` asks for the meaning that the first release gave: the model's names do not reorder its parts."""

    variables: tuple[Variable, ...]
    objective: Objective | None = None
    objectives: Mapping[str, Objective] = field(default_factory=dict)
    epsilon: Fraction | None = None
    model: str | None = None
    data: str | None = None
    inputs: tuple[str, ...] | None = None
    outputs: tuple[str, ...] | None = None
    formulas: Mapping[str, str] = field(default_factory=dict)
    constraints: tuple[str, ...] = ()
    require: tuple[str, ...] = ()
    assume: tuple[str, ...] = ()
    guard: tuple[str, ...] = ()
    # Series of runs name their folders by the repr, so later fields stay out of it.
    format: int = field(default=1, repr=False)
    released: bool = field(default=False, repr=False)
    assertions: Mapping[str, Question] = field(default_factory=dict, repr=False)
    queries: Mapping[str, Question] = field(default_factory=dict, repr=False)
    settings: Mapping[str, Mapping[str, str]] = field(default_factory=dict, repr=False)

    @property
    def has_objective(self) -> bool:
        return bool(self.objective or self.objectives)

    def check_goal(self) -> None:
        if (self.assertions or self.queries) and not (self.has_objective or self.require):
            command = "verify" if self.assertions else "query"
            raise InputError(f"the problem has no objective and no require; `gearopt {command}` answers what it asks")


def parse_spec(raw: Mapping[str, Any]) -> Spec:
    # First, because a later format may have other keys.
    version = next((value for key, value in raw.items() if fields.keyword(key) == "format"), 1)
    if (number := to_fraction(version, "format")) not in range(1, FORMAT + 1):
        raise InputError(f"format: this release reads formats up to {FORMAT}, not {version}; upgrade gearopt")
    table = fields.keyed(raw, "the problem", (*_KEYS, *_EXPRESSIONS, *_QUESTIONS, "settings"))
    _check_order(table)
    extend = fields.choice(table, "edges", ("clip", "extend"), "") == "extend"
    entries = fields.named(table.get("variables", {}), "variables")
    if not 0 < len(entries) <= MAX_VARIABLES:
        raise InputError(f"[variables] needs 1 to {MAX_VARIABLES} entries, such as x = {{ range = [0, 1] }}")
    objective = _objective(table, "")
    objectives = {}
    for name, entry in fields.named(table.get("objectives", {}), "objectives").items():
        named = _objective(fields.keyed(entry, f"objectives.{name}", (*_SENSES, "scale")), f"objectives.{name}.")
        if named is None:
            raise InputError(f"objectives.{name}: give maximize or minimize")
        objectives[name] = named
    if objective and objectives:
        raise InputError("give either one objective or an [objectives] table, not both")
    conditions = {key: fields.texts(table.get(key, ()), key) for key in _CONDITIONS}
    variables = tuple(parse_variable(name, entry, extend) for name, entry in entries.items())
    settings = {
        name: _setting(entry, variables, f"settings.{name}")
        for name, entry in fields.named(table.get("settings", {}), "settings").items()
    }
    assertions, queries = (_questions(table.get(key, {}), settings, key) for key in _QUESTIONS)
    if not (objective or objectives or conditions["require"] or assertions or queries):
        raise InputError("nothing is asked: give maximize, minimize, [objectives], require, [assertions] or [queries]")
    outputs = table.get("outputs")
    formulas = fields.named(outputs, "outputs") if isinstance(outputs, Mapping) else {}
    return Spec(
        variables=variables,
        objective=objective,
        objectives=objectives,
        epsilon=fields.positive(table["epsilon"], "epsilon") if "epsilon" in table else None,
        model=fields.path(table["model"], "model") if "model" in table else None,
        data=fields.path(table["data"], "data") if "data" in table else None,
        inputs=fields.texts(table["inputs"], "inputs") if "inputs" in table else None,
        outputs=None if outputs is None or formulas else fields.texts(outputs, "outputs"),
        formulas={name: fields.text(text, f"outputs.{name}") for name, text in formulas.items()},
        format=int(number),
        released=False,
        assertions=assertions,
        queries=queries,
        settings=settings,
        **conditions,
    )


def spec_table(spec: Spec) -> dict[str, Any]:
    """The inverse of `parse_spec`, ready for TOML. Numbers that are not whole go as exact text."""
    table: dict[str, Any] = {"format": spec.format, "model": spec.model, "data": spec.data, "inputs": spec.inputs}
    table |= {"outputs": dict(spec.formulas) or spec.outputs, "epsilon": spec.epsilon and fields.written(spec.epsilon)}
    table |= _objective_table(spec.objective) if spec.objective else {}
    table |= {key: getattr(spec, key) for key in _CONDITIONS}
    table["edges"] = "extend" if spec.variables[0].extend else "clip"
    table["objectives"] = {name: _objective_table(entry) for name, entry in spec.objectives.items()}
    for key in _QUESTIONS:
        asked = getattr(spec, key).items()
        table[key] = {name: {"condition": q.condition, "at": q.at} if q.at else q.condition for name, q in asked}
    table["settings"] = spec.settings
    table["variables"] = {v.name: variable_table(v) for v in spec.variables}
    return {key: value for key, value in table.items() if value}


def _objective_table(objective: Objective) -> dict[str, Any]:
    scale = {"scale": [fields.written(end) for end in objective.scale]} if objective.scale else {}
    return {_SENSES[objective.minimize]: objective.expression, **scale}


def _setting(raw: object, variables: tuple[Variable, ...], place: str) -> dict[str, str]:
    known, values = {canonical(v.name): v for v in variables}, {}
    for name, value in fields.named(raw, place).items():
        if (v := known.get(canonical(name))) is None:
            raise InputError(f"{place}: unknown variable {name!r}; {nearest(name, known)}")
        if v.choices:
            fields.text(value, f"{place}.{name}")
        values[v.name] = v.shown(v.read(value, f"{place}.{name}"))
    return values


def _questions(raw: object, settings: Mapping[str, object], key: str) -> dict[str, Question]:
    questions = {}
    for name, entry in fields.named(raw, key).items():
        place = f"{key}.{name}"
        table = fields.keyed(entry, place, ("condition", "at")) if isinstance(entry, Mapping) else {"condition": entry}
        if "condition" not in table:
            raise InputError(f'{place}: give a condition, such as condition = "y >= 0"')
        at = fields.text(table["at"], f"{place}.at") if "at" in table else None
        if at is not None and at not in settings:
            raise InputError(f"{place}.at: {at!r} is not under [settings]; {nearest(at, settings)}")
        questions[name] = Question(fields.text(table["condition"], place), at)
    return questions


def _objective(table: Mapping[str, Any], prefix: str) -> Objective | None:
    senses = [sense for sense in _SENSES if sense in table]
    if len(senses) == 2:
        raise InputError(f"{prefix}maximize and minimize are both given; keep one, or use an [objectives] table")
    if not senses:
        return None
    scale = fields.pair(table["scale"], f"{prefix}scale") if "scale" in table else None
    if scale and scale[0] == scale[1]:
        raise InputError(f"{prefix}scale: its two ends must differ")
    return Objective(fields.text(table[senses[0]], prefix + senses[0]), senses[0] == "minimize", scale)


def _check_order(table: Mapping[str, Any]) -> None:
    """TOML puts a key into the table above it, where it could pass for a variable, an objective or a formula."""
    for header in ("variables", "objectives", "outputs", *_QUESTIONS, "settings"):
        entries = table.get(header)
        for name, entry in entries.items() if isinstance(entries, Mapping) else ():
            if header == "outputs":
                stray = [name] if not isinstance(entry, str) or fields.keyword(name) in _EXPRESSIONS else []
            elif isinstance(entry, Mapping) and header in ("variables", "objectives"):
                stray = [key for key in entry if header == "variables" or fields.keyword(key) not in _SENSES]
            else:
                stray = [] if isinstance(entry, Mapping) else [name]
            for key in stray:
                if fields.keyword(key) in (*_KEYS, *_EXPRESSIONS):
                    raise InputError(f"{key}: is read as a part of [{header}]; move it above the first [table] line")
