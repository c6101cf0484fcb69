"""The comparison with acados: its arithmetic, its search and its command, but no timings."""

import numpy as np
import pytest

from benchmarks.__main__ import main
from benchmarks.acados import compare, peer, search
from benchmarks.acados.measure import MEAN_STEP, MEASURES, WORST_STEP, Cell, Timed
from benchmarks.acados.plot import save_plot
from benchmarks.acados.runs import REAL_TIME, Answer
from benchmarks.acados.settings import Setting

RIGHT = Answer(1.0, 0)


def cells(lead, theirs=RIGHT):
    return dict.fromkeys(MEASURES, Cell(Timed(RIGHT, 1e-5), Timed(theirs, lead * 1e-5), Setting()))


def test_each_step_counts_with_its_fastest_round():
    rounds = [[5, 2], [4, 9]]
    assert (MEAN_STEP.of(rounds), WORST_STEP.of(rounds)) == (3, 4)


def test_the_targets_are_judged_on_the_standard_problems(capsys):
    results = {"plane": cells(24), "car": cells(1.5), "racecar": cells(0.1)}
    compare.print_targets(results)
    (row,) = (line for line in capsys.readouterr().out.splitlines() if MEAN_STEP.title in line)
    assert "6.00 for 5: met" in row and "1.50 for 2: missed on car " in row and "2 of 9" in row


@pytest.mark.parametrize("theirs", [Answer(1.1, 0), Answer(1.0, 1), Answer(np.nan, 0)])
def test_a_wrong_answer_is_reported_and_gives_no_lead(theirs, capsys):
    results = {"plane": cells(2, theirs), "car": cells(3)}
    assert compare.leads(results, MEAN_STEP) == {"car": pytest.approx(3)}
    assert len(compare.complaints(results)) == len(MEASURES)
    compare.print_comparison(results)
    assert capsys.readouterr().out.count("30.0 / 10.0 = 3.00") == len(MEASURES)


def test_the_plot_leaves_out_a_wrong_answer(tmp_path):
    save_plot({"plane": cells(2, Answer(1.0, 1)), "car": cells(3)}, tmp_path / "leads.svg")
    drawn = (tmp_path / "leads.svg").read_text()
    assert drawn.count("<!-- 3.0 -->") >= len(MEASURES) and "<!-- plane -->" in drawn


def test_the_search_finds_the_fastest_setting_that_fails_at_no_step(monkeypatch):
    def work(setting, step):
        return np.inf if setting.floor < 1e-7 and step == 0 else 20 + np.log10(setting.floor) + step

    class Solver:
        def __init__(self, acados, setting, real_time):
            self.setting = setting

        def solve(self, step):
            self.step = step
            return 1 + abs(self.setting.block - 10)

        def work(self):
            return work(self.setting, self.step)

    class Run:
        def __init__(self, acados, task, setting, first):
            self.calls = range(100)
            self.work = [work(setting, step) for step in self.calls]
            self.answer = Answer(1.0, self.work.count(np.inf))

    monkeypatch.setattr(search, "Solver", Solver)
    monkeypatch.setattr(search, "TheirRun", Run)
    acados = type("Acados", (), {"has_erk": False})
    assert search.search(acados, REAL_TIME, False, Setting(), RIGHT, None) == Setting(block=10, floor=1e-7)


def test_without_acados_the_comparison_is_skipped(monkeypatch, capsys):
    monkeypatch.delenv(peer.VARIABLE, raising=False)
    assert main(["acados"]) == 0
    assert capsys.readouterr().out.startswith("Skipping the comparison with acados: ")


@pytest.mark.skipif(bool(peer.why_absent()), reason=f"acados: {peer.why_absent()}")
def test_acados_reaches_our_costs(capsys):
    assert main(["acados", "--problems", "cartpole", "--rounds", "1"]) == 0
    assert "All answers agree." in capsys.readouterr().out
