"""Each case of ordinary trouble as its files have it. The benchmark tries every method and law."""

import pytest

from benchmarks.plant_life import CASES, check


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
@pytest.mark.long
def test_the_case_gives_its_right_result(case):
    check(case)
