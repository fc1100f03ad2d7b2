"""The self-optimizing laws on the published plants, alone and beneath a method."""

import pytest

from benchmarks.two_layers import LAYERS, hourly_losses
from tests.control.trace import Trace
from tests.projects import CONFIG, load
from trimtab.project import load_plant, load_project
from trimtab.settings.plant import Event

HOUR = 3600.0
HEAT, FLOW = "q <= 1e6", "F <= 22"


@pytest.mark.parametrize(
    ("law", "variables"),
    [
        ("regions", "gradient"),
        ("regions", "linear"),
        ("regions", "invariant"),
        ("primal_dual", "gradient"),
        ("region_mpc", "gradient"),
    ],
)
@pytest.mark.long
def test_the_cstr_passes_through_its_three_regions(law, variables):
    folder = CONFIG / "cstr_regions"
    changes = {"control": {"name": law, "variables": variables}, "schedule.sample": "3h"}
    trace = Trace(load_project(folder / "agent.yaml", changes), load_plant(folder / "plant.yaml"))
    optima = {300: (7.615, 13.054), 600: (8.171, 13.829), 900: (8.211, 13.789)}
    for (hours, inputs), objective in zip(optima.items(), (12.301, 11.161, 8.053), strict=True):
        found = trace.until(hours * HOUR).u[-15:].mean(axis=0)
        assert found == pytest.approx(inputs, rel=0.005)
        score = trace.truth.score(found, trace.plc.process.parameters)
        assert score.objective == pytest.approx(objective, rel=0.005)
    regions = [news for news in trace.news() if "controlling" in news]
    assert regions == [f"Now controlling {x}." for x in (HEAT, f"{HEAT} and {FLOW}", FLOW)]


@pytest.mark.parametrize("law", ["regions", "primal_dual", "region_mpc"])
@pytest.mark.long
def test_williams_otto_switches_its_active_set_and_back(tmp_path, law):
    folder = CONFIG / "williams_otto_limits"
    # The optimum at the lower feed lies below the example's bound on F_B.
    right = tmp_path / "plant.yaml"
    right.write_text(f"extends: {folder / 'plant.yaml'}\ninputs: {{F_B: {{min: 2}}}}")
    changes = {
        "model": str(right),
        "control": law,
        "schedule.sample": "45s",
        "design": {"disturbances": {"F_A": {"min": 1.2, "max": 2.0}}},
    }
    steps = [{"at": "90min", "set": {"F_A": 1.3}}, {"at": "180min", "set": {"F_A": 1.8275}}]
    plant = load_plant(right).model_copy(update={"events": tuple(map(Event.model_validate, steps))})
    trace = Trace(load_project(folder / "agent.yaml", changes, method="none"), plant)
    both = (4.389, 80.50), "x_A <= 0.12 and x_G <= 0.08"
    for k, (inputs, active) in enumerate([both, ((3.194, 76.62), "x_G <= 0.08"), both], 1):
        assert trace.until(1.5 * k * HOUR).u[-30:].mean(axis=0) == pytest.approx(inputs, rel=0.005)
        assert trace.news()[-1] == f"Now controlling {active}."


@pytest.mark.parametrize("variables", ["gradient", "linear"])
@pytest.mark.long
def test_auto_removes_the_error_that_the_fast_layer_keeps(tmp_path, variables):
    """The plant's optimum is a = 1 and b = 2; the model has a = 2."""
    plant = {"equations": ["der(level) = (2 * a + 2 - level) / tau"]}
    model = {"equations": ["der(level) = (gain * a + 2 - level) / tau"], "parameters": {"gain": 1}}
    agent = {
        "minimize": "(a - 3)^2 + (b - 2)^2 + 2 * level",
        "constraints": None,
        "control": {"name": "regions", "variables": variables},
        "design": {"disturbances": {"gain": {"min": 0.9, "max": 1.1}}},
    }
    alone, both = (
        Trace(*load(tmp_path, agent | {"method": method}, plant, model)).until(end).u[-1]
        for method, end in (("none", 100), ("auto", 400))
    )
    assert alone[0] > 1.25
    assert both == pytest.approx([1, 2], abs=0.1)


@pytest.mark.long
def test_the_two_layers_lose_less_than_either_alone():
    """Over three seeds: on any one, where the feed happens to go matters more."""
    losses = {
        name: sum(hourly_losses(changes, seed, 9).mean() for seed in (10, 11, 12))
        for name, changes in LAYERS.items()
    }
    assert min(losses, key=losses.get) == "both", losses
