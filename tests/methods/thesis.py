"""The small examples of Marchetti (2009)."""

from benchmarks.plants.case import static


def _example(inputs, believed, true):
    limits = [f"{name} <= 0" for name in believed if name != "cost"]
    return static(
        "", inputs, believed, true, dict.fromkeys(believed, 0), {"minimize": "cost"}, limits, 1
    )


def example_3_1(plant):
    believed = {
        "cost": "(u1 - 0.75)^2 + (u2 - 0.75)^2",
        "G1": "u1 - 1.4 * (1 - u2)",
        "G2": "u2 - 2 * (1 - u1)",
    }
    true = {"G1": "u1 - 2 * (1 - u2)", "G2": f"{1.8 if plant == 'B' else 1} * u2 - 2 * (1 - u1)"}
    return _example({"u1": (0, 1, 0.5), "u2": (0, 1, 0.5)}, believed, true)


EXAMPLE_3_3 = _example(
    {"u1": (0, 10, 0.55), "u2": (0, 10, 0.55)},
    {"cost": "(u1 - 0.5)^2 + (u2 - 0.5)^2", "G": "1.1 - u1 - u2"},
    {"G": "0.2 - u1 + u2"},
)
EXAMPLE_3_4 = _example(
    {"u1": (-1, 2, 0), "u2": (0, 2, 1.4)},
    {"cost": "(u1 - 1)^2 + (u2 - 1)^2", "G1": "0.9 + 0.4 * u1 - u2", "G2": "-2 + 1.4 * u1 + u2"},
    {"G1": "0.4 + 0.8 * u1 - u2", "G2": "-1.8 + 1.9 * u1 + u2"},
)
EXAMPLE_4_1 = _example(
    {"u1": (0, 5, 1.9), "u2": (0, 5, 1.4)},
    {"cost": "(u1 - 2)^2 + 4 * (u2 - 2.5)^2", "G": "(u1 - 1.5)^2 + 2 * (u2 - 0.5) - 2"},
    {"cost": "(u1 - 3.5)^2 + 4 * (u2 - 2.5)^2", "G": "(u1 - 2.5)^2 + 1.6 * (u2 - 1) - 2"},
)
EXAMPLE_4_3 = _example({"u": (-5, 5, 0)}, {"cost": "u^2 / 4"}, {"cost": "(u - 1)^2"})


def gains(gain, name="modifier_adaptation"):
    keys = ("constraint_gain", "constraint_gradient_gain", "cost_gradient_gain")
    return {"name": name, **dict.fromkeys(keys, gain)}
