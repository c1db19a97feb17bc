"""The ρ and η that a panel's algorithms ran with, in words."""

from .sweep import Curve, Panel, Sweep

_SYMBOLS = {"rho": "ρ", "eta": "η"}
_FACTORS = {"constant": "", "sqrt": "√t", "linear": "t", "inverse_sqrt": "/√t"}  # of each schedule


def in_words(sweep: Sweep, panel: Panel) -> list[str]:
    """Such as "ρ = 1" and "η = t". Where the algorithms differ, each value has their names after it."""
    words: list[str] = []
    for name in _SYMBOLS:
        algorithms: dict[str, dict[str, None]] = {}
        for curve in panel.curves:
            formula = _formula(name, curve, sweep)
            if formula is not None:
                algorithms.setdefault(formula, {})[curve.algorithm] = None
        if len(algorithms) == 1:
            words += filter(None, algorithms)
        else:
            words += [f"{formula} ({', '.join(names)})" for formula, names in algorithms.items() if formula]
    return words


def _formula(name: str, curve: Curve, sweep: Sweep) -> str | None:
    """None if the algorithm has no such parameter, and "" if a title or the legend says all there is."""
    key = f"algorithm.{name}"
    config = curve.config
    if key not in config or config.get(f"algorithm.uses_{name}") is False:
        return None
    symbol = _SYMBOLS[name]
    factor = _FACTORS.get(str(config.get(f"{key}_schedule")), "")
    if {f"{name}_schedule", f"{key}_schedule"} & {*sweep.keys}:
        factor = ""
    fixed = config.get(f"algorithm.fixed_{name}")
    value = fixed or config[key]
    if not fixed and {name, key} & {*sweep.keys}:
        return f"{symbol}ₜ = {symbol}{factor}" if factor else ""
    if value is None or f"algorithm.tune.{name}" in config:
        is_default = name == "eta" and value is None and config.get("grid") is None
        return f"default {symbol}" if is_default else f"tuned {symbol}"
    if not isinstance(value, int | float):  # a schedule of the user's own
        return None
    if value == 1 and factor.startswith(("t", "√")):
        return f"{symbol} = {factor}"
    return f"{symbol} = {value:g}{factor}"
