"""Which variable feeds each input of a model, and what its outputs are called."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from gearopt.errors import InputError, nearest
from gearopt.models.graph import Categories, Model
from gearopt.problem.file.fields import check_names
from gearopt.problem.file.spec import Spec
from gearopt.problem.language.source import canonical, label_key, quoted
from gearopt.problem.variable import Variable
from gearopt.text import shortened, to_fraction


def output_places(spec: Spec, model: Model | None) -> dict[str, int]:
    """The outputs in the problem's order, each with its number in the model."""
    if model is None:
        if spec.outputs:
            raise InputError(
                'outputs are named, but no model is given; add model = "FILE", or get one from experiments '
                "with `gearopt design`, `suggest` and `fit`, or from a simulator with `gearopt refine`"
            )
        if spec.inputs:
            raise InputError("inputs names the parts of a model, but no model is given")
        return {name: k for k, name in enumerate(spec.formulas)}
    if spec.formulas:
        raise InputError("outputs: with a model, list its outputs' names; a table of formulas needs no model")
    count = len(model.outputs)
    names = spec.outputs or model.output_names or (("y",) if count == 1 else tuple(f"y{i}" for i in range(count)))
    if len(names) != count:
        raise InputError(f"outputs: {len(names)} names are given, but the model has {count} outputs")
    check_names(names, "variables and outputs")
    return dict(zip(names, _places(names, None if spec.released else model.output_names, "outputs"), strict=True))


def input_order(spec: Spec, model: Model) -> list[int]:
    """The number of the variable at each input of the model."""
    position = {canonical(v.name): i for i, v in enumerate(spec.variables)}
    names = spec.inputs or model.input_names or tuple(v.name for v in spec.variables)
    if len(names) != model.graph.inputs:
        raise InputError(
            f"the model has {model.graph.inputs} inputs, but {len(names)} are given; list them in order under inputs"
        )
    for name in names:
        if canonical(name) not in position:
            place = "inputs:" if spec.inputs else "inputs is not given, and the model's input"
            raise InputError(f"{place} {name!r} is not a variable; {nearest(name, position)}")
    places = _places(names, None if spec.released else model.input_names, "inputs")
    return [position[canonical(name)] for _, name in sorted(zip(places, names, strict=True))]


def category_codes(v: Variable, categories: Categories) -> list[Fraction]:
    """What the model takes for each of the variable's choices. Empty where it takes the variable as it is."""
    place = f"variables.{v.name}"
    if v.choices:
        return [_code(label, categories, f"{place}.choices") for label in v.choices]
    low, high = v.hull(v.low, v.high)
    taken: Sequence[Fraction] | None = v.levels or (v.grid if not v.drifts else None)
    if not taken and (v.integer or low == high) and high - low < len(categories.values):
        taken = [low + k for k in range(int(high - low) + 1)]
    if not (categories.numeric and taken and set(taken) <= set(categories.values)):
        line = ", ".join(map(quoted, categories.labels))
        raise InputError(f"{place}: the model takes it as a category; write {{ choices = [{line}] }}")
    return []


def _code(label: str, categories: Categories, place: str) -> Fraction:
    pairs = list(zip(categories.labels, categories.values, strict=True))
    codes = [x for own, x in pairs if own == label] or [x for own, x in pairs if label_key(own) == label_key(label)]
    if not codes and categories.numeric:
        with suppress(InputError):
            codes = [x for x in categories.values if float(x) == float(to_fraction(label, place))]
    if len(codes) != 1:
        raise InputError(f"{place}: the model has no category {label!r}; {nearest(label, categories.labels)}")
    return codes[0]


def _places(names: tuple[str, ...], own: tuple[str, ...] | None, key: str) -> list[int]:
    """The model's own names go by name, in any order. Other names go by position."""
    if own is None:
        return list(range(len(names)))
    for fold in (canonical, lambda name: canonical(name).strip().casefold()):
        given, known = [fold(name) for name in names], [fold(name) for name in own]
        if len(set(known)) == len(known) and set(given) == set(known):
            return [known.index(name) for name in given]
    for k, name in enumerate(given):
        if name in known and name != known[k] and name not in (g for g, o in zip(given, known, strict=True) if g == o):
            raise InputError(
                f"{key}: {names[k]!r} stands in place {k + 1}, but the model has that name in place "
                f"{known.index(name) + 1}; use all its names ({shortened(', '.join(own))}), or keep their places"
            )
    return list(range(len(names)))
