"""python -m perf: measures gearopt on this machine, one thing at a time."""

import argparse
import math
import os
import sys
import tempfile
import traceback
from fnmatch import fnmatchcase
from importlib import import_module
from pathlib import Path

from gearopt.errors import InputError, nearest
from perf.harness import machine
from perf.harness.apart import apart
from perf.harness.bench import Bench
from perf.harness.report import Report
from perf.problems.generated import SUITE
from perf.task import warm_up

ON_PROBLEMS = ("solve", "check", "journal", "parts", "certifiers", "sweep", "reach", "release", "milp", "paper")
ON_DEVICES = ("advice", "fit_size", "experiments")
SECTIONS = ("kernels", *ON_PROBLEMS, "forest", "boosting", "gaussian_process", "scaling", *ON_DEVICES)


def main() -> int:
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # for every method alike, before any child loads NumPy
    try:
        return _measure(_parser().parse_args())
    except (InputError, OSError) as error:
        print(f"perf: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("perf: interrupted; the finished rows are saved", file=sys.stderr)
        return 3


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m perf",
        description="Measures gearopt, and writes report.md, results.json and plots.",
        epilog="Exit codes: 0 done, 1 a run failed or two intervals contradict each other, 2 bad input, 3 interrupted.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="FOLDER", help="of problem files; default: a generated suite")
    add("--only", default=",".join(SECTIONS), metavar="SECTION,...", help=f"of: {', '.join(SECTIONS)}")
    add("--match", default="*", metavar="GLOB,...", help="the names of the problems to take, without .toml")
    add("--limit", type=float, default=120.0, metavar="SECONDS", help="for each solve; default 120")
    add("--jobs", type=int, default=1, metavar="N", help="runs of the paper's method or HiGHS at once; default 1")
    add("--release", type=Path, metavar="DIR", help="another checkout, installed in its .venv, for release and reach")
    add("--out", type=Path, default=Path("perf-results"), metavar="DIR", help="default: perf-results")
    return parser


def _measure(args: argparse.Namespace) -> int:
    sections, names = list(dict.fromkeys(word.strip() for word in args.only.split(","))), _names(args)
    for section in sections:
        if section not in SECTIONS:
            raise InputError(f"--only: unknown section {section!r}; {nearest(section, SECTIONS)}")
    if not 0 < args.limit < math.inf or args.jobs < 1:
        raise InputError("--limit and --jobs must be finite and above zero")
    source = f"the folder {args.folder.resolve().name}" if args.folder else "the generated suite"
    settings = {"problems": f"{', '.join(names)}, from {source}", "limit": f"{args.limit:g} s"}
    report = Report(args.out, machine.describe() | settings | {"baseline runs at once": str(args.jobs)})
    print(report.heading(), flush=True)
    apart(warm_up)
    if args.folder:
        problems = [args.folder / f"{name}.toml" for name in names]
    else:
        problems = [d.write(args.out) for d in SUITE if d.name in names and set(sections) & set(ON_PROBLEMS)]
    with tempfile.TemporaryDirectory(prefix=".runs-", dir=args.out) as scratch:
        bench = Bench(problems, args.limit, args.jobs, report, Path(scratch), args.release)
        for section in sections:
            _run_section(bench, section)
    if report.failures:
        print(report.failure_text())
    return int(bool(report.failures))


def _names(args: argparse.Namespace) -> list[str]:
    known = sorted(path.stem for path in args.folder.glob("*.toml")) if args.folder else [d.name for d in SUITE]
    if not known:
        raise InputError(f"{args.folder}: not a folder with .toml problem files")
    globs = [glob.strip() for glob in args.match.split(",")]
    for glob in globs:
        if not any(fnmatchcase(name, glob) for name in known):
            raise InputError(f"--match: no problem matches {glob!r}; {nearest(glob, known)}")
    return [name for name in known if any(fnmatchcase(name, glob) for glob in globs)]


def _run_section(bench: Bench, section: str) -> None:
    """A section that breaks does not cost the hours of those after it."""
    report = bench.report
    report.section = section
    try:
        import_module(f"perf.sections.{section}").measure(bench)
    except Exception as error:
        traceback.print_exc()
        report.fail(f"the section {section} broke off: {error}")
    for table in report.tables:
        if table.section == section:
            print(table.markdown(), flush=True)


if __name__ == "__main__":
    sys.exit(main())
