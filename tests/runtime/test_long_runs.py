"""Checkpoints, compaction, the disk limit and a full frontier, hurried so that a short run meets them all."""

import json
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gearopt
from gearopt.runtime import session
from gearopt.runtime.books import budget
from gearopt.runtime.books.archive import Archive
from gearopt.runtime.books.ledger import Ledger
from gearopt.storage import journal
from gearopt.storage.course import read_course
from gearopt.storage.folder import RunFolder
from gearopt.storage.streams import pack, unpack
from running import network_problem
from scripts.kill_trials import HURRIED

QUIET = {"workers": 0, "check": False}
LOOK_UP = session.Session._look_up


def hurry(patch, gap=0.0):
    """Publishes after each reply, and stops at a gap, so that no clock decides anything."""
    for path, value in HURRIED.items():
        patch.setattr(path, value)
    patch.setattr("gearopt.runtime.books.archive._STEP_SECONDS", np.inf)
    patch.setattr("gearopt.runtime.methods.tree._BUDGET", 4000.0)
    patch.setattr(session, "_PUBLISH_SECONDS", 0.0)

    def until_gap(self, *rest):
        return LOOK_UP(self, *rest) or ("enough" if self._ledger.upper - self._ledger.lower < gap else "")

    patch.setattr(session.Session, "_look_up", until_gap)


def assert_checks(run):
    stored, found = gearopt.status(run).result, gearopt.check(run, workers=0)
    claimed = stored.certified or vars(stored)
    assert found.valid, found.reason
    assert (found.lower, found.upper) == (claimed["lower"], claimed["upper"])


def headers(run):
    return [record.header for record in journal.read(run / "journal.bin", False)]


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return network_problem(tmp_path_factory.mktemp("problem"), (7, 24, 12, 1))


@pytest.fixture(scope="module")
def calm(problem):
    return gearopt.optimize(problem, workers=0)


@pytest.fixture(scope="module")
def stopped(tmp_path_factory, problem):
    """A stopped run, and its folder as a kill would leave it on either side of each step of its last compaction."""
    top, replace, take_over, moments = tmp_path_factory.mktemp("long"), Path.replace, Archive._take_over, []

    def keep():
        moments.append(Path(shutil.copytree(top / "run", top / f"moment {len(moments)}")))

    def watched(self, copy):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Path, "replace", lambda *paths: (keep(), replace(*paths)))
            take_over(self, copy)
        keep()

    with pytest.MonkeyPatch.context() as patch:
        hurry(patch, 0.02)
        patch.setattr(Archive, "_take_over", watched)
        patch.setattr("gearopt.storage.course._SPACING", 1.0)  # or the clock decides which points are kept
        result = gearopt.optimize(problem, run_dir=top / "run", **QUIET)
    assert result.reason == "enough" and result.statistics["compactions"] > 1 and result.statistics["checkpoints"] > 1
    return result, moments[-3:]


@pytest.fixture
def run(stopped, tmp_path):
    return Path(shutil.copytree(stopped[0].run_dir, tmp_path / "run"))


@pytest.fixture
def replays(monkeypatch):
    seen, replay = [], Ledger._replay
    monkeypatch.setattr(Ledger, "_replay", lambda self, record: (seen.append(record), replay(self, record)))
    return seen


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.floats() | st.sampled_from([-1.0, 253.0, 254.0, 255.0, 65535.0, 65536.0])))
def test_streams_keep_every_bit(values):
    stream = np.array(values, np.float64)
    assert unpack(pack(stream)).tobytes() == stream.tobytes()
    released = zlib.compress(stream.view(np.uint8).reshape(-1, 8).T.tobytes())
    assert unpack(released).tobytes() == stream.tobytes()


def test_upper_falls_with_a_full_frontier(run):
    uppers = [upper for _, _, upper in read_course(RunFolder(run)).points]
    first = next(h["top"] for h in headers(run) if "level" in h)
    assert uppers == sorted(uppers, reverse=True) and len({upper for upper in uppers if upper < first}) > 5
    assert gearopt.status(run).open_boxes < 1000
    assert_checks(run)


def test_a_part_with_a_level_proves_nothing_below_it(run):
    records = list(journal.read(run / "journal.bin"))
    for record in records:
        if "level" in record.header:
            record.header["level"] = -1e9
    (run / "journal.bin").write_bytes(b"".join(map(journal.frame, records)))
    result = json.loads((run / "result.json").read_text())
    (run / "result.json").write_text(json.dumps(result | {"upper": result["upper"] - 1e-3}))
    found = gearopt.check(run, workers=0)
    assert found.checked and not found.valid


def test_compaction_leaves_one_centre_and_empties_dead_parts(run):
    kept = headers(run)
    assert len([h for h in kept if h["kind"] == "center"]) == 1
    assert any(h["kind"] == "part" and not h["roots"] for h in kept)


@pytest.mark.parametrize("moment", range(3))
def test_a_kill_within_a_compaction_loses_nothing(stopped, moment, replays):
    run = stopped[1][moment]
    before = gearopt.status(run).result
    assert_checks(run)
    after = gearopt.resume(run, timeout=0, **QUIET)
    assert before.lower <= after.lower and after.upper <= before.upper and len(replays) < 5
    assert not list(run.glob(".*.new"))
    assert_checks(run)


@pytest.mark.parametrize("harm", ["none", "missing", "cut", "flipped", "foreign", "leaves", "center"])
def test_a_damaged_checkpoint_falls_back_to_the_journal(stopped, run, calm, harm, replays, tmp_path):
    path, before = run / "checkpoint.bin", stopped[0]
    data = path.read_bytes()
    if harm == "missing":
        path.unlink()
    elif harm == "foreign":
        records = list(journal.read(path))
        records[0].header["places"] = [[at, "0" * 64] for at, _ in records[0].header["places"]]
        path.write_bytes(b"".join(map(journal.frame, records)))
    elif harm in ("leaves", "center"):  # whole frames are lost
        path.write_bytes(b"".join(journal.frame(r) for r in journal.read(path) if r.header["kind"] != harm))
    elif harm != "none":
        path.write_bytes(data[:-100] if harm == "cut" else data[:-100] + bytes([data[-100] ^ 1]) + data[-99:])
    assert read_course(RunFolder(run)).points[-1][1:] == pytest.approx([before.lower, before.upper])
    same = gearopt.resume(run, timeout=0, **QUIET)
    assert (same.lower, same.upper) == (before.lower, before.upper) and (len(replays) < 5) == (harm == "none")
    if harm in ("none", "cut"):
        result = gearopt.resume(run, **QUIET)
        assert result.status == "optimal" and result.lower <= calm.upper and calm.lower <= result.upper
        assert_checks(run)


def test_a_smaller_epsilon_reopens_what_a_checkpoint_closed(problem, calm, tmp_path, monkeypatch, caplog):
    hurry(monkeypatch)
    rough = gearopt.optimize(problem, run_dir=tmp_path / "run", epsilon=0.05, **QUIET)
    assert (rough.run_dir / "checkpoint.bin").exists()
    monkeypatch.undo()
    monkeypatch.setattr("gearopt.runtime.books.archive._QUICK_BYTES", 0)
    fine = gearopt.resume(rough.run_dir, epsilon=0.001, **QUIET)
    assert "of the journal are read" in caplog.text
    assert fine.status == "optimal" and fine.lower <= calm.upper and calm.lower <= fine.upper < rough.upper
    assert_checks(rough.run_dir)


def test_the_report_reads_only_the_end_of_the_journal(stopped, run):
    with (run / "journal.bin").open("r+b") as file:
        file.seek(1000)
        file.write(b"unread")
    assert read_course(RunFolder(run)).points[-1][2] == pytest.approx(stopped[0].upper)
    assert not gearopt.check(run, workers=0).valid


@pytest.mark.parametrize("centers", [0, 10**7])
def test_a_run_goes_on_past_the_disk_limit(problem, calm, tmp_path, monkeypatch, centers):
    run, sittings = tmp_path / "run", []
    with monkeypatch.context() as patch:
        hurry(patch, 0.1)
        patch.setattr(budget.DiskBudget, "journal_caps", lambda *_: budget.Caps(40_000, centers))
        sittings.append(gearopt.optimize(problem, run_dir=run, disk_limit="20M", **QUIET))
        assert_checks(run)
        hurry(patch, 0.2 * (sittings[0].upper - sittings[0].lower))
        sittings.append(gearopt.resume(run, **QUIET))
        (run / "unrecorded-checkpoint.bin").write_bytes(b"damaged")
        sittings.append(gearopt.resume(run, timeout=0, **QUIET))
    first, second, third = sittings
    assert second.upper < first.upper < first.certified["upper"] == second.certified["upper"]
    assert (third.lower, third.upper, third.certified) == (second.lower, second.upper, second.certified)
    assert third.certified["lower"] == (third.lower if centers else None)
    assert "disk limit" in str(third) and "not checked" in str(gearopt.check(run, workers=0))
    whole = gearopt.resume(run, disk_limit="1G", **QUIET)
    assert whole.status == "optimal" and whole.lower <= calm.upper and calm.lower <= whole.upper
    assert (whole.certified or vars(whole))["upper"] == whole.upper and not (centers and whole.certified)
    assert_checks(run)


def test_the_folder_stays_within_its_limit(tmp_path):
    run, sizes = tmp_path / "run", []

    def measure(_):
        sizes.append(sum(path.stat().st_size for path in run.iterdir()))

    problem = network_problem(tmp_path, (8, 28, 14, 1))
    result = gearopt.optimize(problem, run_dir=run, disk_limit="1M", progress=measure, **QUIET)
    measure(None)
    assert result.status == "optimal" and result.certified["status"] == "stopped" and max(sizes) <= 2**20
    assert_checks(run)
    assert gearopt.resume(run, disk_limit="1G", **QUIET).certified is None
    assert_checks(run)
