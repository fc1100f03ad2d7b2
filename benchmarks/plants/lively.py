"""Giving a case without states some dynamics, and ways to be disturbed."""


def disturbable(case, idle):
    """Adds parameters that only the plant has.

    ``upset_NAME`` adds to a measurement. As ``feed`` goes from 1 to 0, the unit trips: each
    measurement goes to its value in ``idle``, whatever the inputs.
    """
    define = {
        name: f"feed * ({case.plant['define'][name]} + upset_{name}) + (1 - feed) * ({value:.6g})"
        for name, value in idle.items()
    }
    parameters = {"feed": 1.0} | {f"upset_{name}": 0.0 for name in idle}
    return case.changed(plant={"define": define, "parameters": parameters})


def lagged(case, lag, random):
    """Each measurement follows its steady value with a time constant of about ``lag`` seconds.

    The plant's differ from the model's by up to 40%.
    """
    names = list(case.agent["measurements"])

    def dynamics(spec, lags):
        steady = {f"{name}_steady": spec["define"][name] for name in names}
        return {
            "define": dict.fromkeys(names) | steady,
            "states": {name: {"initial": 1} for name in names},
            "equations": [
                f"der({name}) = ({name}_steady - {name}) / {tau:.4g}"
                for name, tau in zip(names, lags, strict=True)
            ],
        }

    true_lags = lag * random.uniform(0.7, 1.4, len(names))
    return case.changed(dynamics(case.model, [lag] * len(names)), dynamics(case.plant, true_lags))
