"""Ranges far wider than the plant can run in give the answers of narrow ones."""

import numpy as np
import pytest

from benchmarks.plants import hard
from benchmarks.plants.case import published
from trimtab.design.analysis.summary import analyze
from trimtab.design.regions import RegionMap
from trimtab.settings.design import Disturbance
from trimtab_sim.truth import Truth

WIDE, NARROW = (hard.small(name).load() for name in ("wide_bounds", "costly_probe"))


def test_an_ordinary_box_is_scaled_by_all_of_it():
    for case in published():
        problem = case.load()[0].problem
        places = np.random.default_rng(0).random((300, len(problem.inputs)))
        q = [problem.predict(problem.inputs_at(x), problem.model.p_nominal).q for x in places]
        assert problem.scales == pytest.approx(np.std(q, axis=0), rel=0.3)


def test_the_scales_come_from_where_the_plant_can_run():
    wide, narrow = WIDE[0].problem, NARROW[0].problem
    assert all(np.all(x.q[1:] <= 0) and x.q[0] < 50 for x in wide.survey)
    assert wide.scales[:2] == pytest.approx(narrow.scales[:2], rel=0.4)


@pytest.mark.parametrize("files", [WIDE, NARROW], ids=["wide", "narrow"])
def test_a_point_that_an_engineer_would_call_over_is_over(files):
    """X2 is 35.17 here, against 35.5."""
    truth = Truth(*files)
    inputs = truth.optimum({}).u + np.array([0.021, 0, 0, 0])
    score = truth.score(inputs, {})
    assert score.excess["X2 >= 35.5"] == pytest.approx(0.33, abs=0.05)
    assert score.over


def test_analyze_gives_the_same_answers():
    wide, narrow = (
        analyze(project.problem, project.method_options, Truth(project, plant).problem)
        for project, plant in (WIDE, NARROW)
    )
    assert wide["optimum"]["objective"] == pytest.approx(-582.233, abs=1e-3)
    assert wide["plant_optimum"]["inputs"] == pytest.approx(
        narrow["plant_optimum"]["inputs"], rel=1e-3
    )
    for name, step in wide["probe"]["steps"].items():
        assert 0.4 < step / narrow["probe"]["steps"][name] < 2.5


def test_design_finds_the_same_regions():
    feed = {"X1": Disturbance(min=4.75, max=5.05)}
    wide, narrow = (RegionMap(project.problem, feed) for project, _ in (WIDE, NARROW))
    assert [x.active for x in wide.regions] == [x.active for x in narrow.regions]
    assert not wide.infeasible
