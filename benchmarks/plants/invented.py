"""Invented plants, each with a model of the wrong structure."""

from benchmarks.plants.case import static

_WELLS = {"1": (9, 1.6, 0.05), "2": (6, 0.9, 0.08), "3": (12, 2.8, 0.04), "4": (7, 2.0, 0.03)}

GAS_LIFT = static(
    "gas_lift",
    {f"g{k}": (0.5, 6, 1.2) for k in _WELLS},
    {f"oil{k}": f"{0.62 * top:g} * g{k}^0.35" for k, (top, _, _) in _WELLS.items()}
    | {"pressure": "10 + 0.035 * (g1 + g2 + g3 + g4)^2"},
    {
        f"oil{k}": f"{1.3 * a:g} * g{k} / (g{k} + {b}) - {c} * g{k}^2"
        for k, (a, b, c) in _WELLS.items()
    }
    | {"pressure": "10 + 0.03 * (g1 + g2 + g3 + g4)^2 + 0.05 * oil3 * g3"},
    {**{f"oil{k}": 0.02 for k in _WELLS}, "pressure": 0.03},
    {"maximize": "oil1 + oil2 + oil3 + oil4 - 0.2 * (g1 + g2 + g3 + g4)"},
    ["pressure <= 15"],
)

FURNACE = static(
    "furnace",
    {"fuel": (2e-3, 8e-3, 7e-3), "air": (1.02, 1.6, 1.5), "damper": (10, 90, 30)},
    {
        "duty": "4.5e8 * fuel * (0.95 - 0.25 * (air - 1) - 2e-5 * (damper - 60)^2)",
        "CO": "300 * exp(-9 * (air - 1)) + 2e3 * fuel",
    },
    {
        "duty": "4.5e8 * fuel * (0.97 - 0.3 * (air - 1) - 8 * fuel - 3e-5 * (damper - 50)^2)",
        "CO": "340 * exp(-8 * (air - 1)) + 2.5e3 * fuel + 0.1 * (damper - 50)",
    },
    {"duty": 3000, "CO": 0.6},
    {"minimize": "1000 * fuel"},
    ["duty >= 1.8e6", "CO <= 80"],
)

COLUMN = static(
    "column",
    {"reflux": (1.5, 6, 5.2), "feed": (40, 120, 55)},
    {"impurity": "9 * exp(-0.6 * reflux) * (feed / 80)", "flooding": "0.19 * feed * (reflux + 1)"},
    {
        "impurity": "7 / reflux^1.6 * (feed / 80)^1.3",
        "flooding": "0.042 * (feed * (reflux + 1))^1.25",
    },
    {"impurity": 0.01, "flooding": 0.3},
    {"maximize": "feed * (1 - 0.05 * impurity) - 0.11 * feed * (reflux + 1)"},
    ["impurity <= 1.6", "flooding <= 85"],
)

_PUMPS = {
    "1": (0.55, 0.02),
    "2": (0.7, 0.035),
    "3": (0.45, 0.05),
    "4": (0.62, 0.03),
    "5": (0.8, 0.04),
}
_FLOW = " + ".join(f"n{k}" for k in _PUMPS)

PUMP_STATION = static(
    "pump_station",
    {f"n{k}": (0.2, 1, 0.9) for k in _PUMPS},
    {"power": " + ".join(f"20 * n{k}^3 + 6 * n{k}" for k in _PUMPS), "flow": f"100 * ({_FLOW})"},
    {
        "power": " + ".join(
            f"(14 * n{k}^3 + 4 * n{k}) / (0.8 - 0.6 * (n{k} - {best})^2 - {wear})"
            for k, (best, wear) in _PUMPS.items()
        ),
        "flow": f"108 * ({_FLOW}) - 3 * ({_FLOW})^2 - 12 * n3",
    },
    {"power": 0.1, "flow": 0.5},
    {"minimize": "power"},
    ["flow >= 300"],
)

FERMENTER = static(
    "fermenter",
    {"D": (0.05, 0.35, 0.08), "T": (26, 38, 27), "pH": (4, 7, 6.6)},
    {
        "mu": "0.5 * exp(-((T - 33) / 7)^2) * exp(-((pH - 5.5) / 2.5)^2)",
        "product": "D * 40 * (1 - 0.7 * D / mu)",
        "heat": "product * (1 + 0.03 * (38 - T))",
    },
    {
        "mu": "0.52 * exp(-((T - 31.5) / 6.5)^2) / (1 + 0.18 * (pH - 5.1)^2)",
        "product": "D * 38 * (1 - 0.62 * (D / mu)^1.2)",
        "heat": "product * (1 + 0.04 * (38 - T)) + 2 * D",
    },
    {"product": 0.02, "heat": 0.03},
    {"maximize": "product - 6 * D"},
    ["heat <= 8"],
)

BOILERS = static(
    "boilers",
    {
        f"{kind}{k}": ends
        for k in "123"
        for kind, ends in (("load", (10, 50, 44)), ("O2_", (1, 6, 5)))
    },
    {
        "fuel": " + ".join(
            f"load{k} * (1.1 + 0.002 * load{k} + 0.01 * O2_{k} + 0.05 / O2_{k})" for k in "123"
        ),
        "NOx": " + ".join(f"0.002 * load{k}^2 * (2 + O2_{k})" for k in "123"),
    },
    {
        "fuel": " + ".join(
            f"load{k} * ({base} + {bend} * load{k} + 0.014 * O2_{k} + 0.16 * exp(-0.7 * O2_{k}))"
            for k, base, bend in (("1", 1.05, 0.003), ("2", 1.12, 0.0015), ("3", 1.08, 0.004))
        ),
        "NOx": " + ".join(f"0.0042 * load{k}^1.8 * (2 + O2_{k}^1.1)" for k in "123"),
    },
    {"fuel": 0.1, "NOx": 0.2},
    {"minimize": "fuel"},
    ["load1 + load2 + load3 >= 100", "NOx <= 95"],
)

USED_IN_TUNING = [GAS_LIFT, FURNACE, COLUMN]
HELD_OUT = [PUMP_STATION, FERMENTER, BOILERS]
