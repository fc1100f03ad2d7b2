"""The ``steady_state`` block of the agent file."""

from trimtab.settings.fields import Delay, Duration, Section


class SteadyState(Section):
    """When the plant counts as settled."""

    window: Duration
    """How long the measurements must have been steady."""
    timeout: Duration | None = None
    """How long to wait before raising an alarm. The default is 20 windows."""
    min_wait: Delay = 0.0
    """Dead time: samples this soon after a move are left out."""
