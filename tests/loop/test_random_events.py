"""Random, overlapping faults and kills. A referee at the PLC asserts the guard's invariants."""

import pytest

from benchmarks.faults.rehearsed import Trial, trial


@pytest.mark.parametrize("seed", range(9))
def test_no_unsafe_write_no_lost_record_and_recovery(tmp_path, seed):
    assert trial(tmp_path, 1000 + seed, faults=12) == []


def test_the_referee_does_catch_an_unsafe_write(tmp_path):
    run = Trial(tmp_path, 0)
    with run.journal:
        run.referee.strike({"fault": "enable_off"}, 10, run.random)
        run.run_for(5)
        run.plc.write("a", 5.9)
    causes = " ".join(run.referee.breaches)
    for cause in ("outside its bounds", "more than max_move", "enable_off", "not on disk"):
        assert cause in causes
