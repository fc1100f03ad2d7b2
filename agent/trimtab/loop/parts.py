"""What the steps of the loop share."""

from trimtab.arrays import Array
from trimtab.control.base import Reading
from trimtab.loop.actuator import Actuator, Ramp
from trimtab.loop.advice import Advice
from trimtab.loop.conditions import Conditions
from trimtab.loop.events import Memory
from trimtab.loop.handshake import Handshake
from trimtab.loop.learning import Learning
from trimtab.loop.limit_gauge import LimitGauge
from trimtab.loop.mover import Mover
from trimtab.loop.panel import Panel
from trimtab.loop.parameters import LiveParameters
from trimtab.loop.schedule import MoveSchedule
from trimtab.project import Project
from trimtab.records import Sample
from trimtab.supervise.supervisor import Supervisor


class Parts:
    def __init__(
        self, project: Project, memory: Memory, speed: float, seed: int, dynamic: bool
    ) -> None:
        problem, settings = project.problem, project.settings
        self.project, self.window = project, settings.steady_state.window
        self.closed_loop = settings.mode == "closed_loop"
        self.law = project.law if self.closed_loop else None
        self.conditions = Conditions()
        self.learning = Learning(project, memory.checkpoint)
        units = list(project.limit_units)
        tuning, earlier = self.law.tuning if self.law else None, self.learning.supervision
        self.supervisor = Supervisor(problem, settings, tuning, units, earlier, dynamic)
        self.actuator = Actuator(
            project, self.conditions, self.learning, self.supervisor.obedience, memory, speed
        )
        self.panel = Panel(problem, settings, memory.last_write > 0, dynamic)
        self.handshake = Handshake(settings, speed, seed)
        self.schedule = MoveSchedule(settings.schedule, self.learning.saved.decided_at)
        self.parameters = LiveParameters(problem, settings)
        self.gauge = LimitGauge(problem)
        self.advice: Advice | None = None

    @property
    def mover(self) -> Mover:
        return self.actuator.mover

    @property
    def ramp(self) -> Ramp | None:
        return self.actuator.ramp

    def gauged(self, time: float, values: Array) -> Sample:
        """The record of the sample that has just been supervised, with how the limits stand."""
        panel, estimate = self.panel, self.supervisor.estimator.estimate
        parameters = self.parameters.latest(panel.good)
        self.gauge.read(panel.read_setpoints, parameters, panel.good_measurements, estimate)
        return Sample(time, values, self.gauge.recorded)

    def review_advice(self, now: Reading) -> None:
        """Drops a recommendation that no longer suits the plant."""
        advice, broken = self.advice, bool(self.supervisor.limits.broken.any())
        if advice and (self.parameters.change() or not advice.outlasts(now, broken)):
            self.advice = None

    @property
    def only_watches(self) -> bool:
        return self.project.method_options.name == "none" and not self.law

    @property
    def recovers_any_time(self) -> bool:
        """A control law has never been bound by the schedule."""
        schedule = self.project.settings.schedule
        return bool(self.law or schedule.recover_any_time or not (schedule.every or schedule.cron))
