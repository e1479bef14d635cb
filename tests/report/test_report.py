"""The report: its numbers against closed forms, every kind of run, and the page in a real browser."""

import itertools
import json
import os
import re
import shutil
from fractions import Fraction
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import gearopt
from gearopt.cli import main
from gearopt.numeric.evaluator import floats
from gearopt.problem.data_summary import DataSummary, Measurements
from gearopt.problem.load import load_problem
from gearopt.report.data import Data
from gearopt.report.history import read_history
from gearopt.report.samples.landscape import Landscape, by_influence
from gearopt.report.samples.peak import naive_peak
from gearopt.report.samples.worst import lowest_pit, pit_at
from gearopt.report.sections import pictures
from gearopt.storage.folder import RunFolder

CASES = Path(__file__).parents[1] / "cases"
LINK = Path(gearopt.__file__).parent / "examples" / "link.toml"
SCRIPT, IMAGE = "<script>document.title='x'</script>", '"><img src=x id=injected>'
NAMES = [SCRIPT, "$x$", "größe é 温度", IMAGE, r"$\frac{$ &amp; " + "long_" * 12]
UNIT = {"range": [0, 1], "radius": 0.1}
# A spike of 2 at x = 0.2, and a hill of 1 at x = 0.7. With a drift of 0.1 they are worth 0.4 and 0.9.
HILLS = "max(2 - 40*abs(x - 0.2), 1 - abs(x - 0.7))"
PROBLEMS = {
    "hills": {"maximize": HILLS, "epsilon": 0.001, "variables": {"x": UNIT}},
    "valleys": {"minimize": f"-{HILLS}", "epsilon": 0.001, "variables": {"x": UNIT}},
    "safe": {"require": ["x + y >= 1.2", "x <= 0.8"], "variables": {"x": UNIT, "y": UNIT}},
    "several": {
        "objectives": {IMAGE: {"maximize": "x", "scale": [0, 1]}, "cost": {"minimize": "x + y", "scale": [0, 2]}},
        "epsilon": 0.01,
        "variables": {"x": UNIT, "y": UNIT},
    },
    "wide": {
        "maximize": " ".join(f"- {k + 1}*abs(x{k} - 0.5)" for k in range(30)),
        "epsilon": 200,
        "variables": {f"x{k}": UNIT for k in range(30)},
    },
    "names": {
        "outputs": {"</style><b id=injected>": " + ".join(f"{k + 1}*`{name}`" for k, name in enumerate(NAMES))},
        "maximize": "`</style><b id=injected>`",
        "require": [f"`{IMAGE}` <= 0.8"],
        "epsilon": 0.01,
        "variables": dict.fromkeys(NAMES, UNIT),
    },
    "steps": {
        "maximize": "g - abs(n - 3) - e + pinned",
        "epsilon": 0.01,
        "variables": {
            "g": {"grid": [1, 2, 8]},
            "n": {"range": [0, 9], "type": "int", "radius": 1},
            "e": {"range": [0, 1], "type": "int", "role": "environment"},
            "pinned": {"range": [2, 2]},
        },
    },
    "flat": {"maximize": "0*x + 1", "variables": {"x": UNIT, "y": UNIT}},
    "impossible": {"maximize": "x", "require": ["x >= 2"], "variables": {"x": UNIT, "y": UNIT}},
    "example": LINK,
}
OPTIONS = {"gearsat": {"method": "gearsat", "epsilon": 0.05, "max_iter": 5}, "stopped": {"timeout": 1e-9}}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The folder of a named problem's run, with its report."""
    root = tmp_path_factory.mktemp("runs")

    def made(name):
        if not (root / name).exists():
            problem = PROBLEMS.get("hills" if name in OPTIONS else name, CASES / f"{name}.toml")
            gearopt.optimize(problem, run_dir=root / name, workers=0, **OPTIONS.get(name, {}))
            gearopt.write_report(root / name)
        return root / name

    return made


def body(folder):
    """The body is well-formed XML, so a tag that a name had opened would fail here."""
    page = (folder / "report.html").read_text("utf-8")
    return ElementTree.fromstring(page[page.index("<body>") : page.index("</html>")].replace("xlink:", ""))


def sections(folder):
    return {section.get("id"): section for section in body(folder).iter("section")}


def text(element):
    return "".join(element.itertext())


def rows(section):
    return {text(row[0]): [text(cell) for cell in row[1:]] for row in section.iter("tr")}


def number(cell):
    return float(re.findall(r"-?[\d.]+(?:e-?\d+)?", cell)[-1])


def fitted_report(folder, truth):
    rng = np.random.default_rng(0)
    x, alloy = rng.uniform(0, 1, (40, 2)), rng.integers(0, 2, 40)
    lines = [f"{a},{b},{['tin', SCRIPT][k]},{truth(a, k, rng)}" for (a, b), k in zip(x, alloy, strict=True)]
    (folder / "t.csv").write_text("\n".join(["feed rate,idle,alloy,yield (%)", *lines]))
    gearopt.fit(folder / "t.csv", "yield (%)", folder / "fit", model="poly")
    result = gearopt.optimize(folder / "fit" / "problem.toml", run_dir=folder / "run", workers=0)
    assert gearopt.write_report(result) == folder / "run" / "report.html"
    return result, sections(folder / "run")


def test_a_fitted_problem_shows_its_table(tmp_path):
    result, found = fitted_report(tmp_path, lambda a, k, rng: 9 - 20 * (a - 0.4) ** 2 + k + 0.05 * rng.normal())
    assert "`" not in text(body(tmp_path / "run"))
    assert result.evidence()[0] in text(found["estimate"]) and "Estimated" not in text(found["guarantee"])
    assert rows(found["settings"])["alloy"][0] == rows(found["rows"])["alloy"][0] == SCRIPT
    assert list(rows(found["importance"])) == ["input", "feed rate", "alloy", "idle"]
    assert 0.03 < float(rows(found["errors"])["yield (%)"][1]) < 0.08
    assert "measured row" in text(found["slices"])


def test_measured_rows_follow_their_labels_when_choices_are_reordered_or_dropped():
    points, values = np.array([[0.0], [1.0], [2.0]]), np.array([[10.0], [20.0], [30.0]])
    measured = Measurements(points, values, values, [2, 3, 4], 3, {"alloy": ["tin", "lead", "zinc"]}, {}, {}, [], None)
    data = Data(DataSummary.of({"alloy": (0, 2)}, {"y": (10, 30)}, measured), measured)
    problem = load_problem({"maximize": "0", "variables": {"alloy": {"choices": ["Zinc", "tin"]}}})
    across, up, _ = data.near_slice(problem, np.zeros(1), 0, "y")
    np.testing.assert_array_equal([across, up], [[1, np.nan, 0], [10, 20, 30]])


def test_a_table_of_noise_shows_no_setting(tmp_path):
    _, found = fitted_report(tmp_path, lambda a, k, rng: rng.normal())
    assert "No advice" in text(found["no-advice"]) and not {"guarantee", "settings", "slices"} & set(found)


def test_a_result_without_a_folder_is_refused():
    with pytest.raises(gearopt.InputError, match="run_dir"):
        gearopt.write_report(gearopt.Result("stopped"))


@pytest.mark.parametrize(
    ("name", "sign", "floor", "ceiling"), [("hills", 1, "least", "most"), ("valleys", -1, "most", "least")]
)
def test_the_peak_and_the_optimum_match_the_closed_form(run, name, sign, floor, ceiling):
    found = rows(sections(run(name))["peak"])
    assert [number(cell) for cell in found["x"]] == pytest.approx([0.7, 0.2], abs=0.002)
    assert [sign * number(cell) for cell in found["with no drift"]] == pytest.approx([1, 2], abs=0.002)
    assert [sign * number(cell) for cell in found["worst case found"]] == pytest.approx([0.9, 0.4], abs=0.002)
    stable, naive = found["true worst case"]
    assert stable.startswith(f"at {floor}") and naive.startswith(f"at {ceiling}")
    center, peak = map(Fraction, found["x"])
    assert 0.898 < sign * Fraction(stable.split()[-1]) <= Fraction("0.9") - abs(center - Fraction("0.7"))
    assert peak + Fraction("0.2") <= sign * Fraction(naive.split()[-1]) < 0.402


@pytest.mark.parametrize(("name", "optimum"), [("hills", 0.9), ("valleys", -0.9)])
def test_the_history_brackets_the_optimum_in_the_users_terms(run, name, optimum):
    history = read_history(RunFolder.existing(run(name)), int(np.sign(optimum)))
    assert not (history.lower > optimum + 1e-12).any() and not (history.upper < optimum - 1e-12).any()
    assert history.upper[-1] - history.lower[-1] <= 0.001


def test_the_examples_peak_beats_a_grid_search_and_is_unstable(run):
    from onnx.reference import ReferenceEvaluator

    model = ReferenceEvaluator(str(LINK.with_suffix(".onnx")))
    axes = np.linspace(4, 16, 25), np.linspace(0, 12, 49), [40, 45, 50, 55, 60], [1, 2, 3, 4], [0, 25, 50, 75, 100]
    points = np.array(list(itertools.product(*axes)), np.float32)
    eye, power = model.run(None, {model.input_names[0]: points})[0].reshape(-1, 5, 2).transpose(2, 0, 1)
    best = eye.min(axis=1)[power.max(axis=1) <= 24].max()
    found = rows(sections(run("example"))["peak"])
    assert best - 0.1 <= number(found["with no drift"][1]) <= 1.05 * best
    assert number(found["true worst case"][1]) < number(found["true worst case"][0])


def test_proved_and_sampled_parts_are_marked_apart(run):
    parts = sections(run("example"))
    kinds = {name: text(part.find("h2/span")) for name, part in parts.items() if part.find("h2/span") is not None}
    assert {kinds[name] for name in ("guarantee", "settings", "bounds")} == {"proved"}
    assert {kinds[name] for name in ("slices", "heat", "drops")} == {"sampled"}
    marks = {text(row[0]): {span.get("class") for span in row.iter("span")} for row in parts["peak"].iter("tr")}
    assert marks["with no drift"] == marks["worst case found"] == {"value sampled"}
    assert marks["true worst case"] == {"value proved"}
    assert "proving a region" in rows(parts["time"])


@pytest.mark.parametrize(
    ("name", "says", "absent"),
    [
        ("hills", "The best stable setting, to within 0.001", {"heat"}),
        ("gearsat", "asking for a c", {"heat"}),
        ("stopped", "No setting has been proved yet", {"settings", "worst", "heat"}),
        ("infeasible", "No setting is admissible", {"settings", "worst", "heat"}),
        ("impossible", "found no setting that meets the conditions", {"settings", "worst"}),
        ("safe", "the smallest margin of a requirement", {"peak", "worst", "bounds", "drops"}),
        ("several", "cost is at most", set()),
        ("steps", "e (environment)", set()),
        ("flat", "is at least", set()),
        ("diamond_guard", "Only points with (abs(x - center(x))", set()),
        ("edge_extend", "is at least", {"heat"}),
    ],
)
def test_each_kind_of_run_gets_the_sections_that_apply(run, name, says, absent):
    every = {"guarantee", "settings", "peak", "slices", "heat", "worst", "bounds", "drops", "time"}
    parts, said = sections(run(name)), text(body(run(name)))
    assert every - set(parts) == absent
    assert says in said
    assert not re.search(r"\b(nan|None|inf)\b", said)
    assert len(parts["slices"].findall(".//svg")) == len(load_problem(run(name) / "problem.toml").variables)


def test_a_run_in_progress_and_a_killed_one(tmp_path):
    live, killed = tmp_path / "live", tmp_path / "killed"

    def look(_):
        if not killed.exists():
            gearopt.write_report(live)
            shutil.copytree(live, killed)

    gearopt.optimize(LINK, run_dir=live, workers=0, progress=look, epsilon=1e-9, timeout=1)
    assert text(body(live).find(".//h1")) == "Still running"
    with (killed / "journal.bin").open("ab") as journal:
        journal.write(b"half of a record, as a kill leaves it")
    gearopt.write_report(killed)
    assert text(body(killed).find(".//h1")) == "Stopped early: it was killed"


def test_thirty_variables_get_thirty_slices_and_the_steepest_get_the_map(run):
    parts = sections(run("wide"))
    assert [text(name) for name in parts["slices"].iter("figcaption")] == [f"x{k}" for k in range(30)]
    assert number(rows(parts["peak"])["worst case found"][1]) == pytest.approx(-46.5, abs=0.5)
    assert all(int(text(title)[1:]) >= 24 for title in parts["heat"].find("figure") if title.tag != "svg")


def test_too_many_variables_keep_the_most_influential(run, tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "MOST_SLICES", 1)
    gearopt.write_report(run("diamond_guard"), tmp_path / "report.html")
    part = sections(tmp_path)["slices"]
    assert [text(name) for name in part.iter("figcaption")] == ["y"]
    assert "1 most influential of 2" in text(part)


def test_the_worst_point_and_each_objectives_worst_case(run):
    found = rows(sections(run("steps"))["worst"])
    assert (found["g"][0], found["e"][:2]) == ("8", ["1", "high end"]) and found["n"][0] in ("2", "4")
    found = rows(sections(run("several"))["peak"])
    x, y = (float(found[name][0]) for name in "xy")
    assert number(found[f"worst {IMAGE} found"][0]) == pytest.approx(x - 0.1, abs=1e-3)
    assert number(found["worst cost found"][0]) == pytest.approx(x + y + 0.2, abs=1e-3)


def test_a_requirement_that_the_peak_breaks_is_named(run):
    assert rows(sections(run("names"))["peak"])["requirements"] == ["hold", f"can fail{IMAGE} <= 0.8"]


def test_only_points_within_the_guard_give_a_bound():
    problem, half = load_problem(CASES / "diamond_guard.toml"), Fraction(1, 2)
    assert pit_at(problem, (half, Fraction("0.6")), (half, half)).ceiling == Fraction("-0.2")
    assert pit_at(problem, (Fraction("0.6"), Fraction("0.6")), (half, half)).ceiling is None
    assert -0.2 <= lowest_pit(problem, (half, half)).ceiling < -0.199


def test_the_peak_meets_the_constraints_and_faces_the_worst_environment():
    variables = {"x": UNIT, "y": UNIT, "e": {"range": [0, 1], "role": "environment"}}
    objective = "y - max(x*e, 3*(1 - e)*(1 - x))"
    problem = load_problem({"maximize": objective, "constraints": ["y <= 0.5"], "variables": variables})
    assert floats(naive_peak(problem, None, 0.001))[:2] == pytest.approx([0.75, 0.5], abs=0.005)


def test_cuts_follow_the_formula_and_its_conditions():
    conditions = {"require": ["x <= 0.8"], "assume": ["x >= 0.1"], "constraints": ["y <= 0.5"]}
    problem = load_problem({"minimize": "x - 3*y", **conditions, "variables": {"x": UNIT, "y": UNIT}})
    center = (Fraction(1, 2), Fraction(1, 2))
    cut = Landscape(problem, center, center).plane(0, 1)
    x, y = np.meshgrid(*cut.axes, indexing="ij")
    np.testing.assert_allclose(cut.height, np.where(x >= 0.1, x - 3 * y, np.nan), atol=1e-12)
    inside = (abs(x - 0.5) <= 0.1) & (abs(y - 0.5) <= 0.1)
    assert (cut.broken == (x >= 0.1) & ((x > 0.8) | ((y > 0.5) & ~inside))).all()
    assert by_influence(problem) == [1, 0]


def test_the_command_writes_the_same_page_where_it_is_told(run, tmp_path, capsys):
    folder = run("hills")
    assert main(["report", str(folder), "--out", str(tmp_path / "a.html")]) == 0
    assert str(tmp_path / "a.html") in capsys.readouterr().out
    assert (tmp_path / "a.html").read_bytes() == (folder / "report.html").read_bytes()
    assert [path.name for path in tmp_path.iterdir()] == ["a.html"]


@pytest.mark.parametrize(
    ("out", "cause"),
    [("journal.bin", "must end in .html"), ("no/a.html", "cannot write")],
)
def test_a_bad_destination_is_refused_and_nothing_is_lost(run, capsys, out, cause):
    folder = run("hills")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert main(["report", str(folder), "--out", str(folder / out)]) == 2
    assert cause in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("options.json", None, "not a run folder"),
        ("journal.bin", None, "missing"),
        ("problem.toml", lambda old: old.replace("40", "41"), "was edited"),
        ("result.json", lambda old: json.dumps(json.loads(old) | {"center_exact": {"z": "1"}}), "do not fit"),
    ],
)
def test_a_damaged_run_is_refused(run, tmp_path, name, change, cause):
    path = shutil.copytree(run("hills"), tmp_path / "run") / name
    if change:
        path.write_text(change(path.read_text()))
    else:
        path.unlink()
    with pytest.raises(gearopt.InputError, match=cause):
        gearopt.write_report(tmp_path / "run")


def test_a_result_in_a_notebook_keeps_names_as_text(run):
    for name, shown in (("names", NAMES), ("several", [IMAGE])):
        tree = ElementTree.fromstring(gearopt.status(run(name)).result._repr_html_())
        assert {element.tag for element in tree.iter()} <= {"div", "p", "strong", "table", "tr", "th", "td"}
        assert all(word in text(tree) for word in shown)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        names = ("chromium", "chromium-browser", "google-chrome", playwright.chromium.executable_path)
        program = next(filter(None, map(shutil.which, names)), None)
        if program is None:
            stop = pytest.fail if "CI" in os.environ else pytest.skip
            stop("no Chromium was found; install it, or run `playwright install chromium`")
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.parametrize(
    ("name", "width", "scheme"), [("example", 1200, "light"), ("example", 360, "dark"), ("names", 360, "light")]
)
def test_the_page_in_a_browser(run, browser, name, width, scheme):
    address, requests, complaints = (run(name) / "report.html").as_uri(), [], []
    page = browser.new_page(viewport={"width": width, "height": 800}, color_scheme=scheme)
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.goto(address)
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.locator("script, img, #injected").count() == 0
    assert page.title() == f"gearopt report: {name}"
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert all(picture.bounding_box()["width"] > 250 for picture in page.locator("svg").all())
    if name == "names":
        assert page.locator("#slices figcaption").all_inner_texts() == NAMES
    for selector, style in (("body", "color"), ("svg text", "fill")):
        color = page.locator(selector).first.evaluate(f"element => getComputedStyle(element).{style}")
        assert (sum(map(int, re.findall(r"\d+", color))) > 3 * 128) == (scheme == "dark")
    page.close()
