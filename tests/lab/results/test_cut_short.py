"""A run that was killed, or that filled the disk."""

import errno
import sys

import numpy as np
import pytest

import phimesh
from phimesh.lab.results.claims import hold
from phimesh.lab.results.report import run_page
from phimesh.lab.results.salvage import is_cut_short, salvage
from phimesh.lab.results.stored import load_run
from tests.live import PHIMESH, command, sets

CRASH = {"faults": [{"kind": "crash", "nodes": [2], "start": 5, "stop": 12}]}


def killed(folder, example, keys, tail=b"", lost=("summary.json", "series.csv")):
    """The whole run, and then its folder as a kill leaves it."""
    phimesh.simulate(phimesh.Scenario.load(example, keys), folder, report=False)
    whole = load_run(folder)
    for name in lost:
        (folder / name).unlink()
    with (folder / "trajectory.csv").open("ab") as file:
        file.write(tail)
    assert is_cut_short(folder)
    return whole


@pytest.mark.parametrize(
    "tail", [b"", b"3", b"30,0.3,1,1.0,0.5,0.", b"30,0.3,1,1.0,0.5,0.5\n", bytes(99)]
)
def test_the_whole_rounds_on_the_disk_get_the_figures_that_they_had(tmp_path, tail):
    whole = killed(tmp_path, "quartic", {"rounds": 30, **CRASH}, tail)
    run = salvage(tmp_path)
    np.testing.assert_equal((run.paths, run.layout), (whole.paths, whole.layout))
    del whole.series["values"]  # which is lost with the counters
    for name, column in whole.series.items():
        np.testing.assert_allclose(run.series[name], column, rtol=1e-12)
    assert run.summary["faults"] == whole.summary["faults"] and not run.summary["complete"]


@pytest.mark.parametrize("lost", [(), ("network.json",)], ids=["now", "before 0.3.0"])
def test_the_folders_code_is_never_run(tmp_path, lost):
    keys = {"rounds": 30, "record_every": 3, **CRASH}
    whole = killed(tmp_path, "custom", keys, lost=("summary.json", *lost))
    (tmp_path / "files/meeting.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    run = salvage(tmp_path)
    assert not (tmp_path / "ran").exists() and run.summary["worst_average_regret"] is None
    np.testing.assert_equal((run.paths, run.layout), (whole.paths, whole.layout))
    np.testing.assert_allclose(run.series["consensus_error"], whole.series["consensus_error"])
    assert "diagnosis" not in run.summary
    assert [plate.name for plate in run_page(run).plates][-1] == "graphs"


def test_a_torn_row_of_estimates_is_left_out(tmp_path):
    killed(tmp_path, "fast", {"rounds": 30})
    with (tmp_path / "estimates.csv").open("a") as file:
        file.write("0.3")
    assert "doubt" in [plate.name for plate in run_page(salvage(tmp_path)).plates]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it has no ulimit")
def test_a_disk_that_fills_gets_a_sentence_and_then_a_report(tmp_path, start):
    out, limited = tmp_path / "out", ["sh", "-c", 'ulimit -f 400; exec "$@"', "-", *PHIMESH]
    process = start("sim", "quartic", *sets(rounds=10**9), "--out", out, program=limited)
    process.ends(1)
    assert "Free some space, and `phimesh report`" in process.output
    assert "Errno" not in process.output
    last = (out / "trajectory.csv").read_text().split("\n")[-7].partition(",")[0]
    assert f"These are the {int(last) + 1:,} rounds" in command("report", out)
    assert "was cut short" in (out / "report.html").read_text()


def test_a_program_may_catch_a_full_disk_as_either_error(tmp_path):
    with pytest.raises(phimesh.RunError, match="the disk is full") as caught, hold(tmp_path):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert isinstance(caught.value, OSError) and caught.value.errno == errno.ENOSPC
    assert "Errno" not in str(caught.value)
