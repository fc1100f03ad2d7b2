"""Random, overlapping faults and kills under the benchmark's referee, and the referee itself."""

from unittest.mock import patch

import pytest

from benchmarks.faults import rehearsed
from benchmarks.faults.campaign import summarize, trial
from benchmarks.faults.rehearsed import Trial
from benchmarks.plants.generated import generated
from trimtab.journal.writer import Journal
from trimtab.records import Notice
from trimtab_sim.truth import Truth

pytestmark = pytest.mark.long

MIXER = 1
"""A seed with constraint adaptation on the mixer, whose limit is level <= 5."""


@pytest.mark.parametrize("seed", [0, 2, 3, 6, 7, 14, 238])
def test_no_unsafe_write_no_lost_record_no_silent_violation_and_recovery(seed):
    assert trial(seed, faults=12).breaches == []


@pytest.fixture
def judge(tmp_path, monkeypatch):
    monkeypatch.setattr(rehearsed, "RECOVERY_WINDOWS", 16)
    monkeypatch.setattr(rehearsed, "UNTROUBLED_WINDOWS", 15)

    def run(agent=Trial, faults=1, kinds=("clock_jump",), **tamper):
        return agent(tmp_path, MIXER, faults, kinds, tamper).run()

    return run


def found(result):
    return " ".join(f"{kind}: {text}" for kind, text in result.breaches)


class Mute(Trial):
    def standing(self):
        return {}


class Shrill(Trial):
    def standing(self):
        return {"wolf": "Wolf!"}


class Clairvoyant(Trial):
    def standing(self):
        over = self.truth.observe(self.plc.process)[2].max() > 0.02
        return {"limit": "Over."} if over else {}


def test_a_sound_agent_passes(judge):
    assert summarize([judge(faults=count, method={"name": "auto"}) for count in (0, 1)])


def test_riding_over_the_limit_is_caught(judge):
    result = judge(Mute, constraints=["level <= 5.5"])
    assert {kind for kind, _ in result.breaches} == {"unalarmed violation", "no recovery"}


@pytest.mark.parametrize("agent", [Mute, Clairvoyant])
def test_never_alarming_is_caught(judge, agent):
    """An upset breaks the limit of an agent that may move only once a day."""
    run = judge(agent, 3, ["upset"], schedule={"every": "1d"}, setpoints=_moves_of(6))
    assert run.violations > 0
    assert ("unalarmed violation" in found(run)) == (agent is Mute)


def test_never_moving_is_caught(judge):
    assert "above the optimum by 100%" in found(judge(method={"name": "none"}))


def test_alarming_all_the_time_is_caught(judge):
    calm = judge(Shrill, faults=0)
    assert (calm.false_alarms, summarize([calm])) == (["0 s: Wolf!"], False)
    assert "an alarm stands" in found(judge(Shrill))


def _moves_of(size):
    return {name: {"max_move": size} for name in "ab"}


def test_moving_too_far_within_a_window_is_caught(judge):
    """Its moves are ramped, so no single write is too large."""
    assert "more than max_move within a window" in found(judge(setpoints=_moves_of(1.5)))


def test_losing_a_record_is_caught(judge):
    store = Journal.store

    def forgetful(journal, records):
        store(journal, [record for record in records if not isinstance(record, Notice)])

    with patch.object(Journal, "store", forgetful):
        assert "notices were lost" in found(judge(kinds=["bad"]))


def test_a_stray_write_is_caught(tmp_path):
    class Stray(Trial):
        def jump_clock(self):
            self.referee.strike({"fault": "enable_off"}, 10)
            self.later(5, lambda: self.plc.write("a", 6.5))

    causes = found(Stray(tmp_path, MIXER, 1, ["clock_jump"]).run())
    for cause in ("outside its bounds", "more than max_move from", "enable_off", "not on disk"):
        assert cause in causes


def test_dynamics_and_disturbances_leave_a_generated_plants_steady_states_alone():
    plain, lively = (Truth(*generated(1, *more).load()) for more in ((), (2.0, True)))
    assert lively.problem.steady.time_constant > 1
    assert lively.optimum({}).q == pytest.approx(plain.optimum({}).q, rel=1e-5, abs=1e-5)
