"""What a search does when patience ends it, or its solver stumbles."""

import highspy
import numpy as np
import pytest

from headrace_service.planning import optimise
from headrace_service.programs import search as searching
from headrace_service.programs.budget import Budget
from headrace_service.programs.program import Program
from headrace_service.programs.search import Aim, search
from headrace_service.programs.solvers import open_solver
from headrace_service.programs.solvers.highs import WarmHighs
from tests.planning.rivers import plan
from tests.planning.test_head import TUNNEL, by_head, falling


def packing(count, seed=3):
    """On/off choices that share five tight limits, where rounding does poorly. Gives the form and its income."""
    random, program = np.random.default_rng(seed), Program()
    chosen, sizes = program.add_columns("on", count, upper=1.0, integer=True), random.uniform(1, 100, (5, count))
    for row in sizes:
        program.require("room", (chosen * row).summed_into(np.zeros(count, dtype=int), 1) <= row.sum() / 4)
    income = chosen * (sizes.mean(axis=0) + random.uniform(0, 10, count))
    program.earn(income)
    return program.compile(), income


def best(form, income, budget=None, solver=None, **aim):
    solver = solver or open_solver("", 0, looping=True)
    return search(form, solver, budget or Budget(), Aim(income, 1e-6, insist=False, **aim)).best


@pytest.fixture
def no_patience(monkeypatch):
    monkeypatch.setattr(searching, "PATIENCE_SECONDS", 0.0)
    monkeypatch.setattr(searching, "_SMALL_COLUMN_COUNT", 0)


@pytest.mark.usefixtures("no_patience")
def test_a_hint_is_kept_only_if_it_beats_rounding():
    form, income = packing(16, seed=1)
    every = (np.arange(2**16)[:, None] >> np.arange(16)) & 1
    worth = np.where((every @ form.matrix.T <= form.row_upper).all(axis=1), every @ form.gain, 0)
    rounded = best(form, income).objective
    assert rounded < worth.max() - 1
    for hint, expected in ((every[worth.argmax()], worth.max()), (every[0], rounded), (every[-1], rounded)):
        assert best(form, income, hint=(np.arange(16), hint.astype(float))).objective == pytest.approx(expected)


@pytest.mark.usefixtures("no_patience")
def test_windows_outlast_patience_while_the_gap_is_open():
    form, income = packing(100)
    unhurried = best(form, income, Budget(repeatable=True), steps=np.arange(100)).objective
    assert best(form, income).objective < unhurried - 1
    assert best(form, income, steps=np.arange(100)).objective == pytest.approx(unhurried)


def test_a_repeatable_search_branches_for_so_many_nodes_whatever_its_patience(monkeypatch):
    form, income = packing(60)
    solver, endings = open_solver("", 0, looping=True), []
    branch = solver.branch
    monkeypatch.setattr(solver, "branch", lambda *given: endings.append(branch(*given)) or endings[-1])
    monkeypatch.setattr(searching, "PATIENCE_SECONDS", 0.0)
    monkeypatch.setattr(searching, "_PATIENCE_NODES", 5)
    found = best(form, income, Budget(60, repeatable=True), solver).objective
    assert best(form, income).objective < found
    assert found < endings[-1].bound - 1


def test_units_are_chosen_again_from_those_that_ran_at_the_last_heads(monkeypatch):
    hints = []
    monkeypatch.setattr(optimise, "search", lambda *given: hints.append(given[-1].hint) or search(*given))
    plan(falling([60, 10, 60], units=[by_head("G1"), by_head("G2")], conduits=TUNNEL), on_off=True)
    assert hints[0] is None
    assert hints[1][1].tolist() == [1, 0, 1] * 2


@pytest.mark.parametrize("failure_count", [1, 2, 3])
def test_highs_finds_the_optimum_by_another_path_after_numerical_trouble(failure_count, monkeypatch):
    form, _ = packing(16)
    expected, solver = open_solver("glop").solve(form, Budget()).objective, WarmHighs()
    run, failures = solver._run, [highspy.HighsModelStatus.kUnknown] * failure_count
    monkeypatch.setattr(solver, "_run", lambda *given, **named: failures.pop() if failures else run(*given, **named))
    assert solver.solve(form, Budget()).objective == pytest.approx(expected)
