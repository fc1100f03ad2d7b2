"""The outside plants: each one's class, agent file, step test and best constant setpoints."""

import importlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import yaml

from trimtab.durations import parse_duration

HERE = Path(__file__).parent
HOUR, DAY = 3600, 86400


@dataclass(frozen=True)
class StepTest:
    """``holds`` of so many ``seconds``. A row is the ``mean_of`` readings, one ``every`` s."""

    plant: str
    holds: int
    seconds: float
    every: float
    mean_of: int = 1
    options: dict = field(default_factory=dict)
    """For the class."""


@dataclass(frozen=True)
class Outside:
    """``plant`` names a class in the ``folder``'s plant.py, which is imported only when needed."""

    name: str
    folder: str
    plant: str
    duration: float
    test: StepTest
    best: tuple
    """In the agent file's order."""

    def class_of(self, name=None):
        module = importlib.import_module(f"{__package__}.{self.folder}.plant")
        return getattr(module, name or self.plant)

    @property
    def agent(self):
        return yaml.safe_load((HERE / self.folder / "agent.yaml").read_text(encoding="utf-8"))

    @property
    def sample(self):
        return parse_duration(self.agent["schedule"]["sample"])

    def sources(self):
        return [HERE / self.folder / "agent.yaml", *(HERE / self.folder).glob("*.py")]

    def named(self, values):
        return dict(zip(self.agent["setpoints"], map(float, values), strict=True))

    def bounds(self):
        """The lower ones, and the upper ones."""
        return [[tag[end] for tag in self.agent["setpoints"].values()] for end in ("min", "max")]


# Its best setpoints are Ricker's. The others' are from `python -m benchmarks.outside.search`.
_EASTMAN = Outside(
    "eastman calm",
    "eastman",
    "Eastman",
    450 * HOUR,
    StepTest("Eastman", 25, 30 * HOUR, 360, mean_of=10, options={"settle": 0}),
    (2800, 65, 122.9, 63.14, 51.0, 1, 1),
)
_WASTEWATER = Outside(
    "wastewater calm",
    "wastewater",
    "CalmWastewater",
    60 * DAY,
    StepTest("CalmWastewater", 15, 3 * DAY, 2700),
    (172.9, 158.9, 34.2),
)
PLANTS = (
    _EASTMAN,
    replace(_EASTMAN, name="eastman disturbed", plant="DisturbedEastman"),
    _WASTEWATER,
    replace(
        _WASTEWATER, name="wastewater dry weather", plant="Wastewater", best=(228, 188.3, 24.7)
    ),
    Outside(
        "heaters", "heaters", "Heaters", 8 * HOUR, StepTest("Heaters", 12, 640, 8), (41.6, 65.3)
    ),
)


def chosen(parser, text):
    """The plants with that in their name, whose packages must be installed."""
    plants = [plant for plant in PLANTS if text in plant.name]
    if not plants:
        parser.error(f'no plant has "{text}" in its name ({"; ".join(p.name for p in PLANTS)})')
    for plant in plants:
        try:
            plant.class_of()
        except ModuleNotFoundError as error:
            parser.error(f'{plant.name} needs {error.name}: pip install -e ".[plants]"')
    return plants
