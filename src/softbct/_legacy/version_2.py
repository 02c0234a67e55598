"""From the plain data of format version 2 to that of version 3.

Version 2 had one fixed record for the whole of an `AutoSoftBCT`. Version 3 has a list of steps and
a list of members.
"""

from typing import Any, TypeAlias

import numpy as np

Plain: TypeAlias = dict[str, Any]


def to_version_3(old: Plain) -> Plain:
    """Converts a model's "fitted" key."""
    state = old["state"]
    if state["kind"] == "blended":
        state = _recipe(state, old["exogenous"]["names"], old["n_forgotten"])
    elif "ensemble" in state:
        state = _with_rounds(state)
    exogenous = old["exogenous"] | {"coded": False, "past": [], "optional": [], "constants": {}}
    return old | {"state": state, "exogenous": exogenous, "n_fitted": None}


def _with_rounds(owner: Plain) -> Plain:
    """Every ensemble let a new row's weights settle in up to 50 rounds."""
    ensemble = owner["ensemble"]
    return owner | {"ensemble": ensemble | {"weighting": ensemble["weighting"] | {"rounds": 50}}}


def table_to_version_3(old: Plain, n_id_columns: int) -> Plain:
    """A `ManySeries` kept no describing columns, and named a column of text as "name="."""
    texts = {f"{name}=": name for name, *_ in old["inputs"]["categories"]}
    return old | {
        "columns": [(texts.get(name, name), name in texts) for name in old["inputs"]["names"]],
        "describing": [],
        "descriptions": [{}] * len(old["models"]),
        "id_types": [("plain", ())] * n_id_columns,
        "shared": {"dates": None, "pool": None},
    }


def _recipe(old: Plain, names: list[str], n_forgotten: int) -> Plain:
    steps, history, blend = _steps(old, names, n_forgotten), old["history"], old["blend"]
    # Version 2 kept the sum of the offsets, which is all that a forecast reads of them.
    offsets = np.zeros((len(history["parts"]), 1 + any(s["kind"] == "calendar" for s in steps)))
    offsets[:, -1] = history["parts"][:, 1]
    return {
        "kind": "recipe",
        "options": old["options"] | {"counts": None},
        "preparation": steps,
        "history": {
            "rows": history["rows"],
            "ticks": history["ticks"],
            "n_fitted": blend["n_fitted"],
            "working": history["parts"][:, 0],
            "offsets": offsets,
            "seasonal": history["parts"][:, 2:],
        },
        "blend": _blend(blend, history, old["gated"]),
        "outliers": old["outliers"] | {"rule": old["options"]["outliers"]},
        "schedule": {
            "due_at": old["refit_at"],
            "urgent": old["urgent"],
            "started_at": old["refit_from"],
        },
    }


def _steps(state: Plain, names: list[str], n_forgotten: int) -> list[Plain]:
    old, steps = state["transform"], list[Plain]()
    if old["closures"]:
        steps.append({"kind": "closures", "questions": old["closures"]})
    guessed = state["options"]["guesses_floor"] and old["low"] == 0
    steps.append({"kind": "bounds", "guessed": guessed} | _pick(old, "low", "high", "overshoot"))
    if old["inputs"]:
        steps.append({"kind": "linear inputs", "names": names} | old["inputs"])
    if old["least_positive"]:
        steps.append({"kind": "zero or more", "smallest": old["least_positive"]})
    if old["link"]["kind"] != "identity":
        steps.append({"kind": "link", "growth": 0.0} | _pick(old, "link", "top", "span", "n_rows"))
    if old["calendar"]["holidays"] or len(old["calendar"]["month_slopes"]):
        steps.append({"kind": "calendar"} | old["calendar"])
    shifts = {"positions": n_forgotten + state["shifts"], "threshold": state["least_shift"]}
    shifts["sizes"] = np.zeros(len(state["shifts"]))  # a shift of no size is never undone
    steps.append({"kind": "level shifts", "since_fit": old["shift"]} | shifts)
    return steps + [{"kind": "season"} | season for season in state["seasons"]]


def _blend(old: Plain, history: Plain, gated: Plain | None) -> Plain:
    trees = gated and _renamed(_with_rounds(gated), anchors="smoothers")
    trees = trees and trees | {"input_limits": None}
    baseline = {
        "kind": "baseline",
        "smoothers": _renamed(history["linear"], anchors="names") | {"trend_variance": 0.0},
        "untried_calibration": 1.0,
        "error_limit": None,
        "volatility": None,
        "extremes": None,
        "dof": old["dof"],
        "trees": trees and trees | {"share": old["trees_share"], "reserved": old["trees_lead"]},
        "first_step_discount": 1.0,  # only a horizon's fit reads it, and a file has them all
    }
    direct = {
        "kind": "direct with gates on X",
        "means": history["features"],
        "warm_up": 0.0,  # likewise
        "gated_inputs": old["gated_inputs"],
        "gates": old["direct_gates"],
    }
    members = [baseline, direct]
    for each in old["own_quantiles"]:
        members.append(each | {"smooth": True} if each["kind"] == "same phase" else each)
    kept = [i for i in range(len(members)) if i != 1 or history["features"]]
    horizons = []
    for each in old["horizons"]:
        fits = [_smoother_weights(each), _direct_fit(each["direct"]), *[None] * len(members)]
        horizons.append({"weights": each["weights"][kept], "fits": [fits[i] for i in kept]})
    return _pick(old, "ratio", "periods") | {
        "members": [members[i] for i in kept],
        "prior": old["prior"][kept],
        "horizons": horizons,
        "least_error": history["linear"]["least_noise"],
    }


def _smoother_weights(horizon: Plain) -> Plain:
    weights, calibration = horizon["linear_weights"], horizon["calibration"]
    return {"kind": "smoother weights", "weights": weights, "calibration": calibration}


def _direct_fit(old: Plain | None) -> Plain | None:
    return old and old | {
        "kind": "direct fit",
        "shapes": _renamed(old["shapes"], knots="quantiles"),
    }


def _pick(old: Plain, *keys: str) -> Plain:
    return {key: old[key] for key in keys}


def _renamed(old: Plain, **names: str) -> Plain:
    return {names.get(key, key): value for key, value in old.items()}
