"""The ``steady_state`` block of the agent file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo

from trimtab.errors import suggest
from trimtab.settings.fields import Delay, Duration, Positive, Section

Weight = Annotated[Positive, Field(lt=1)]


class DefaultDetector(Section):
    """Passes drift, steps and oscillation that are lost in the noise, or too small to matter."""

    name: Literal["default"] = "default"
    drift_band: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]] = Field(
        default_factory=dict
    )
    """For each measurement, the drift in a window or the slow swing that does not matter. The
    default is 1% of its spread in the model. With 0, only noise passes."""


class CaoRhinehart(Section):
    """The R statistic of Cao and Rhinehart (1995), which assumes white noise."""

    name: Literal["cao_rhinehart"] = "cao_rhinehart"
    r_critical: Annotated[Positive, Field(gt=1)] = 2.0
    """R is near 1 at steady state. Above this value the signal is moving."""
    lambda1: Weight = 0.2
    """The filter factor of the signal."""
    lambda2: Weight = 0.1
    """The filter factor of the squared deviations from the filtered signal."""
    lambda3: Weight = 0.1
    """The filter factor of the squared differences between samples."""


class ToleranceBand(Section):
    """Steady when every sample, lone spikes aside, is within a band around the window's mean."""

    name: Literal["tolerance"] = "tolerance"
    band: dict[str, Positive] = Field(default_factory=dict)
    """The half-width for each measurement. One that is left out gets the default test."""


AnyDetector = DefaultDetector | CaoRhinehart | ToleranceBand
DETECTORS: dict[str, type[AnyDetector]] = {
    "default": DefaultDetector,
    "cao_rhinehart": CaoRhinehart,
    "tolerance": ToleranceBand,
}


def _detector(data: Any, info: ValidationInfo) -> Any:
    if isinstance(data, AnyDetector):
        return data
    block = data if isinstance(data, dict) else {"name": data}
    name = str(block.get("name", "tolerance" if "band" in block else "default"))
    if name not in DETECTORS:
        raise ValueError(f'there is no detector "{name}" {suggest(name, DETECTORS, "there are")}')
    if name == "tolerance" and not block.get("band"):
        raise ValueError("give each signal's band, as in {name: tolerance, band: {level: 0.2}}")
    return DETECTORS[name].model_validate(block, context=info.context)


Detector = Annotated[
    AnyDetector,
    BeforeValidator(
        _detector, json_schema_input_type=Literal["default", "cao_rhinehart"] | AnyDetector
    ),
]


class SteadyState(Section):
    """When the plant counts as settled."""

    window: Duration
    """How long the measurements must have been steady."""
    timeout: Duration | None = None
    """How long to wait before raising an alarm. The default is 20 windows."""
    min_wait: Delay = 0.0
    """Dead time: samples this soon after a move are left out."""
    detector: Detector = DefaultDetector()
    """The test: default, cao_rhinehart or tolerance, as a name or a block."""
