"""For two inputs: the path that the plant has taken, over the corrected model's contours."""

import copy
from contextlib import suppress
from typing import Any

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.errors import SolveError
from trimtab.journal.history import History
from trimtab.project import Project
from trimtab.records import Decision
from trimtab.web.blocks import GREY, INK, Block, Figure, Heading, labelled

_GRID = 21
# A larger model's solves would hold the interpreter's lock long enough to delay a sample.
_MOST_STATES = 200
_PATH = 200


class Contours:
    """Has its own copy of the model, compiled at once, since it is used from another thread."""

    def __init__(self, project: Project) -> None:
        self._project = copy.copy(project)
        self._wanted = len(project.model.inputs) == 2 and len(project.model.states) <= _MOST_STATES
        if self._wanted:
            _ = self._project.method, self._project.problem.scales
        self._last: tuple[tuple[int, ...], list[dict[str, Any]]] = ((), [])

    def blocks(self, history: History) -> list[Block]:
        saved = history.reader.checkpoint() if self._wanted else None
        project = self._project
        if not (saved and saved.method_state and saved.fingerprints == project.fingerprints):
            return []
        names = project.problem.inputs
        found = history.reader.records(Decision, history.since, _PATH, history.until)
        decisions = [decision for decision in found if tuple(decision.inputs) == names]
        if not decisions:
            return []
        latest = next((d for d in reversed(decisions) if d.parameters), decisions[-1])
        if self._last[0] != (key := (saved.decision, latest.number)):
            self._last = key, self._surface(saved.method_state, latest)
        x, y = as_array([list(decision.inputs.values()) for decision in decisions]).T
        path = {
            "x": x,
            "y": y,
            "name": "path",
            "mode": "lines+markers",
            "line": {"color": GREY, "width": 1.5},
        }
        now = {
            "x": x[-1:],
            "y": y[-1:],
            "name": "latest",
            "mode": "markers",
            "marker": {"color": INK, "size": 11},
        }
        axes = {
            key: {"title": {"text": labelled(n, project.unit_of(n))}}
            for key, n in zip(("xaxis", "yaxis"), names, strict=True)
        }
        caption = "The objective as now modelled; far from the path, a guess. Dashed: limits."
        figure = Figure(
            [*self._last[1], path, now],
            {**axes, "showlegend": False, "uirevision": 1},
            caption,
            340,
        )
        return [Heading("Path"), figure]

    def _surface(self, stored: str, latest: Decision) -> list[dict[str, Any]]:
        method, problem = self._project.method, self._project.problem
        state = method.state_type.model_validate_json(stored)
        p = as_array(list((self._project.model.parameters | latest.parameters).values()))
        x, y = np.linspace(problem.lower, problem.upper, _GRID).T
        q: Array = np.full((_GRID, _GRID, 1 + len(problem.limits)), np.nan)
        for row, column in np.ndindex(_GRID, _GRID):
            with suppress(SolveError):
                q[row, column] = method.corrected(state, np.array([x[column], y[row]]), p)
        shared = {"type": "contour", "x": x, "y": y, "showscale": False, "hoverinfo": "skip"}
        labels = {"coloring": "none", "showlabels": True, "labelfont": {"color": GREY, "size": 10}}
        traces = [
            {
                **shared,
                "z": problem.sign * q[..., 0],
                "contours": labels,
                "line": {"color": "#c3c9d0"},
            }
        ]
        edge = {
            "contours": {"coloring": "none", "start": 0, "end": 0, "size": 1},
            "autocontour": False,
        }
        for k, limit in enumerate(problem.limits, 1):
            line = {"color": INK, "dash": "dash", "width": 1.2}
            traces.append({**shared, **edge, "z": q[..., k], "name": limit.name, "line": line})
        return traces
