"""The sections on the device behind a fitted problem: estimates, measured rows, and the model's error."""

from functools import partial

from matplotlib.axes import Axes

from gearopt.models.graph import Floats
from gearopt.report.data import MOST_DOTS, Data
from gearopt.report.drawing import INK, MUTED, SMALL, draw
from gearopt.report.markup import Html, bar, card, figure, note, table, tag
from gearopt.result import Result

_MOST_OUTPUTS = 9


def no_advice(result: Result) -> Html:
    said = "The proof in the run folder is about a model that does not describe the device, so no setting is shown."
    return card("no-advice", "The reason", None, tag("p", f"No advice: {result.no_advice}.", css="lead"), note(said))


def estimate(result: Result) -> Html | None:
    if not (sentences := result.evidence()):
        return None
    said = "This rests on the measurements and on statistics. Measure the device at these settings to confirm it."
    return card("estimate", "On the device", "estimated", *(tag("p", s) for s in sentences), note(said), wide=True)


def rows(result: Result) -> Html | None:
    head, *body = result.rows() or [[]]
    return card("rows", "The best and the nearest rows", "measured", table(["", *head[1:]], body)) if body else None


def errors(data: Data) -> Html:
    measured, figures = data.measured, []
    for k, name in enumerate(list(data.summary.outputs)[:_MOST_OUTPUTS]):
        paint = partial(_paint_errors, measured.values[:, k], measured.predicted[:, k])
        figures.append(
            figure(draw(f"predicted against measured {name}", SMALL, paint), f"measured {name}", "predicted")
        )
    facts = [
        [name, fit.model, f"{fit.rmse:.3g}", f"{fit.largest:.3g}", "" if fit.r2 is None else f"{fit.r2:.3f}"]
        for name, fit in measured.fits.items()
    ]
    return card(
        "errors",
        "The model's error",
        "estimated",
        note(f"The table has {measured.total:,} rows. Each is predicted here by a model that was fitted without it."),
        table(["output", "model", "typical error", "largest", "R²"], facts),
        tag("div", *figures, css="slices"),
        wide=True,
    )


def importance(data: Data) -> Html:
    fits = list(data.measured.fits.items())[:_MOST_OUTPUTS]
    shares = {name: [fit.importance.get(name, 0.0) for _, fit in fits] for name in data.summary.inputs}
    body = [
        [name, *(tag("span", f"{share:.0%}", bar(0.0, share)) for share in shares[name])]
        for name in sorted(shares, key=lambda name: shares[name], reverse=True)
    ]
    said = "Each input's share in how much the model's prediction varies."
    return card("importance", "Which inputs matter", "estimated", note(said), table(["input", *dict(fits)], body))


def _paint_errors(measured: Floats, predicted: Floats, axes: Axes) -> None:
    step = -(-len(measured) // (2 * MOST_DOTS))
    axes.plot(*[[measured.min(), measured.max()]] * 2, color=MUTED, linewidth=1, linestyle="--")
    axes.plot(measured[::step], predicted[::step], "o", color=INK, alpha=0.55, markeredgewidth=0, markersize=3.5)
