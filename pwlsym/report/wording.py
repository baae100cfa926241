"""Facts in words and table rows, shared by the terminal and the HTML page."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from pwlsym._errors import InputError
from pwlsym.loop.controller import GAINS
from pwlsym.loop.cost_terms import TERMS, WEIGHTED
from pwlsym.loop.feedforward import formula_text, read_feedforward
from pwlsym.loop.motion import least_time
from pwlsym.loop.scenario import MOTION
from pwlsym.loop.schedule import zone_title
from pwlsym.report.facts import Facts

Rows = list[list[str]]

USUAL_DIGITS = 6
DEFAULTS = "Defaults"
ARBITRARY_STATES = "The states are those of one realisation, with no meaning of their own."
MARGIN_HEADERS = ("stable", "Ms", "Mt", "gain margin", "phase margin °", "rightmost poles")
FIGURES = {
    "cost": "cost",
    **{term.name: term.label for term in TERMS},
    "peak_error": "peak error",
    "initial_jump": "initial jump",
    "initial_slope": "initial slope",
    "rise_time": "rise time",
    "overshoot": "overshoot %",
    "undershoot": "undershoot %",
    "peak": "peak",
    "peak_time": "peak time",
    "settling_time": "settling time",
    "steady_state_value": "steady state",
    "peak_control": "peak |{}|",
    "impulse": "impulse in {}",
    "time_saturated": "time saturated",
}
_BY_ZONE = {
    "level": "at",
    "ms": "Ms",
    "load_iae": "load IAE",
    "single_load_iae": "single PID's",
}


def number(value: Any, digits: int = USUAL_DIGITS) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(number(item, digits) for item in value)}]"
    if isinstance(value, dict):
        return f"({assignments(value)})"
    if isinstance(value, float):
        return "–" if math.isnan(value) else f"{value + 0:.{digits}g}"
    return str(value)


def assignments(values: Facts, digits: int = USUAL_DIGITS) -> str:
    """In one line, but for a feedforward's formula, which has the next line to itself."""
    rest, lines = dict(values), []
    if isinstance(rest.get("feedforward"), str):
        lines.append(f"feedforward = {feedforward(rest.pop('feedforward'), digits)}")
    first = ", ".join(f"{name} = {number(value, digits)}" for name, value in rest.items())
    return "\n".join([first, *lines] if first else lines)


def feedforward(text: str, digits: int = USUAL_DIGITS) -> str:
    """The formula with its numbers rounded. One that still needs the plant stays as it is."""
    try:
        return formula_text(read_feedforward(text).formula, digits)
    except InputError:
        return text


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def plant_row(facts: Facts) -> list[str]:
    return ["Plant", "\n".join(facts["equations"])]


def short_equations(facts: Facts) -> list[str]:
    """The equations, cut short where a fitted curve would fill the screen."""
    return [text if len(text) < 150 else f"{text[:60]} …" for text in facts["equations"]]


def grid(facts: Facts) -> str:
    """The grid in words. Names are left out where they are the paper's y, y', …"""
    cells, names = counted(facts["cells"], "cell"), facts["coordinates"]
    if names == ["y" + "'" * k for k in range(len(names))]:
        return f"{cells} on {' × '.join(map(number, facts['domain']))}"
    ends = dict(zip(names, facts["domain"], strict=True))
    sides = ", ".join(f"{name} in {number(ends[name])}" for name in facts["cut"])
    return f"{cells} with {sides}" if sides else f"{cells}, as the plant is linear"


class PlainGains:
    """One set of gains, which fits in a row."""

    def __init__(self, facts: Facts) -> None:
        self.facts = facts

    def rows(self) -> Rows:
        named = {"Gains": self.facts["gains"], "Standard form": self.facts["standard"]}
        return [[label, assignments(values)] for label, values in named.items() if values]

    def columns(self) -> list[str]:
        return [number(gain, 4) for gain in self.facts["gains"].values()]

    def phrase(self, unused: set[str]) -> str:
        return assignments({k: x for k, x in self.facts["gains"].items() if k not in unused}, 5)

    def tables(self) -> list[tuple[list[str], Rows]]:
        return []


class ScheduledGains(PlainGains):
    """Gains by zone, which have a table of their own."""

    def rows(self) -> Rows:
        return []

    def columns(self) -> list[str]:
        return ["by zone" if any(gain) else "0" for gain in self.facts["gains"].values()]

    def phrase(self, unused: set[str]) -> str:
        return "the gains of the table of zones"

    def tables(self) -> list[tuple[list[str], Rows]]:
        """The headers and the rows, with a design's figures if it has them."""
        zones = self.facts["schedule"]
        figures = (self.facts.get("zoning") or {}).get("zones") or [{}] * len(zones)
        names = [*GAINS, *(name for name in _BY_ZONE if name in figures[0])]
        rows = [
            [zone_title(zone["low"], zone["high"]), *(number((zone | more)[x], 4) for x in names)]
            for zone, more in zip(zones, figures, strict=True)
        ]
        headers = [f"zone of {self.facts['output']}", *(_BY_ZONE.get(x, x) for x in names)]
        return [(headers, rows)]


def gains_of(facts: Facts) -> PlainGains:
    return ScheduledGains(facts) if facts["schedule"] else PlainGains(facts)


def zoning_rows(facts: Facts) -> Rows:
    """What zones bring, if they were tried."""
    if not (zoning := facts.get("zoning")):
        return []
    rows = [["Zones", sentence(zoning["verdict"])]]
    if single := zoning.get("single"):
        cost = number(single["cost"])
        rows.append(["Single PID", f"{assignments(single['gains'])}, cost {cost}"])
    for step in zoning.get("steps", ()):
        figures = (number(step["plant"][name], 3) for name in ("overshoot", "settling_time"))
        text = "from {:g} to {:g} on the plant: overshoot {}%, settling time {}"
        rows.append(["Large step", text.format(step["start"], step["setpoint"], *figures)])
    return rows


def defaults_rows(defaults: Facts) -> Rows:
    lines = (assignments({name: value}) for name, value in defaults.items())
    return [[DEFAULTS, "\n".join(lines)]] if defaults else []


def cost_row(weights: dict[str, float]) -> list[str]:
    used = {WEIGHTED[key].label: weight for key, weight in weights.items() if weight}
    terms = (term if weight == 1 else f"{number(weight)}·{term}" for term, weight in used.items())
    return ["Cost", " + ".join(terms)]


def loop_rows(facts: Facts) -> Rows:
    rows = [plant_row(facts), ["Model", grid(facts["approximation"])], cost_row(facts["weights"])]
    return rows + controller_rows(facts)


def form_rows(facts: Facts) -> Rows:
    """The controller's settings other than its gains."""
    usual = {"filter": 0, "p_weight": 1, "d_weight": 1}
    form = {k: v for k, v in facts["controller"].items() if v is not None and v != usual.get(k)}
    formula = form.pop("feedforward", None)
    rows = [["Controller", assignments(form) or "ideal PID"]]
    if formula:
        rows.append(["Feedforward", feedforward(formula)])
    return rows


def pid_rows(facts: Facts) -> Rows:
    return gains_of(facts).rows() + form_rows(facts)


def controller_rows(facts: Facts) -> Rows:
    return pid_rows(facts) + unit_rows(facts)


def signals(facts: Facts) -> str:
    """What the input, the output and the time are, as far as that is known."""
    labels, parts = facts["labels"], []
    for role in ("input", "output"):
        known = {"is": labels[f"{role}_name"], "in": labels[f"{role}_unit"]}
        if words := [f"{verb} {text}" for verb, text in known.items() if text]:
            parts.append(" ".join([facts[role], *words]))
    if labels["time_unit"]:
        parts.append(f"time in {labels['time_unit']}")
    return ", ".join(parts)


def unit_rows(facts: Facts) -> Rows:
    if not (text := signals(facts)):
        return []
    labels, time = facts["labels"], facts["labels"]["time_unit"]
    u, y = (labels[f"{role}_unit"] or facts[role] for role in ("input", "output"))
    u, y = (x if x.lstrip("°").isalnum() or x == "%" else f"({x})" for x in (u, y))
    if time:
        text += f"; kp in {u}/{y}, ki in {u}/({y}·{time}), kd in {u}·{time}/{y}"
    rows = [["Units", text]]
    if time not in ("", "s"):
        converted = {name: x for name, x in facts["in_seconds"].items() if x or name in GAINS}
        rows.append(["Seconds", f"for a controller that counts seconds: {assignments(converted)}"])
    return rows


def events(scenario: Facts) -> str:
    load = [f"load {scenario['load']:g}"] if scenario["load"] else []
    return " and ".join(load + [assignments({k: x}) for k, x in scenario["disturbance"].items()])


def setpoint_phrase(scenario: Facts) -> str:
    """What the setpoint does, such as "step from 0 to 1"."""
    start, setpoint = scenario["start"], scenario["setpoint"]
    way = f"from {start:g} to {setpoint:g}"
    if profile := scenario["profile"]:
        levels = [start, *(level for _, level in profile)]
        turns = [f"{x:g}" for x in (min(levels), max(levels)) if x not in (start, setpoint)]
        return f"profile {way}" + (f" via {' and '.join(turns)}" if turns else "")
    if start == setpoint:
        return f"at {setpoint:g}"
    motion = least_time(
        start, setpoint, scenario["setpoint_rate"], scenario["setpoint_acceleration"]
    )
    return f"move {way} by t = {motion.duration:.3g}" if motion.duration else f"step {way}"


def scenario_title(scenario: Facts) -> str:
    parts = [setpoint_phrase(scenario).capitalize()]
    if scenario["parameters"]:
        parts[0] += f" with {assignments(scenario['parameters'])}"
    if upsets := events(scenario):
        parts.append(f"{upsets} from t = {scenario['load_time']:g}")
    if scenario["horizon"]:
        parts.append(f"horizon {scenario['horizon']:g}")
    if scenario["weight"] != 1:
        parts.append(f"weight {scenario['weight']:g}")
    return ", ".join(parts)


def figure_rows(facts: Facts, scenario: Facts, sides: Sequence[str] = ("model", "plant")) -> Rows:
    """A label and each side's figure, without those that say nothing about this loop."""
    responses = [scenario[side] for side in sides]
    hidden = {name for name, weight in facts["weights"].items() if not weight}
    hidden |= {name for name in ("impulse", "undershoot") if not any(x[name] for x in responses)}
    if scenario["setpoint"] == scenario["start"]:
        hidden |= {"rise_time", "undershoot"}
        hidden |= set() if scenario["profile"] else {"iso", "overshoot"}
    if facts["controller"]["limits"] is None:
        hidden.add("time_saturated")
    if not any(scenario[key] for key in MOTION):
        hidden.add("peak_error")
    rows = [
        [label.format(facts["input"]), *(number(response[name]) for response in responses)]
        for name, label in FIGURES.items()
        if name not in hidden
    ]
    friction = [_friction_figures(response, facts["output"]) for response in responses]
    for label in dict.fromkeys(label for figures in friction for label in figures):
        rows.append([label, *(number(x.get(label, math.nan)) for x in friction)])
    return rows


def _friction_figures(response: Facts, output: str) -> Facts:
    figures = {}
    if sticks := response["sticks"]:
        figures["times stuck"] = len(sticks)
        figures["last stuck from t"] = sticks[-1]["start"]
        figures[f"last stuck at {output}"] = sticks[-1]["output"]
        figures["error there"] = sticks[-1]["error"]
    if hunting := response["hunting"]:
        figures |= {"hunts by ±": hunting["amplitude"], "hunting period": hunting["period"]}
    return figures


def specification_rows(facts: Facts) -> Rows:
    lines = [
        f"{x['key']} {x['asked']:g}: {'met' if x['met'] else 'NOT MET'} with {number(x['got'], 4)}"
        for x in facts.get("specifications", ())
    ]
    return [["Asked", "\n".join(lines)]] if lines else []


def margins_sentence(facts: Facts) -> str:
    margins, output = facts["margins"], facts["output"]
    cells = f"{counted(len(margins['cells']), 'cell')} with {output} in {number(margins['range'])}"
    if not margins["stable"]:
        unstable = sum(not cell["stable"] for cell in margins["cells"])
        return f"none: the loop is unstable in {unstable} of the {cells}"
    factor = f"{margins['gain_margin']:.3g}"
    if margins["gain_margin"] < 1:
        factor += " (downwards)"
    return (
        f"Ms {margins['ms']:.4g}, Mt {margins['mt']:.4g}, gain margin {factor},"
        f" phase margin {margins['phase_margin']:.3g}° (the worst of {cells})"
    )


def lyapunov_rows(proof: Facts, facts: Facts) -> Rows:
    """A proof in words. `facts` are those of the loop."""
    output = facts["output"]
    function, rate = f"V = zᵀPz with z = ({', '.join(proof['states'])})", proof["decay_rate"]
    if proof["history"]:
        first, second = (number(float(Fraction(x)), 15) for x in proof["history"])
        function += (
            f", plus the mean of ({first} + {second}·s)·u² over the inputs under way, with s from 0"
            " for the oldest to 1. Each m is a Legendre moment of these inputs"
        )
    covered = "the model and the original plant" if proof["covers_plant"] else "the model only"
    axes = zip(proof["coordinates"], proof["domain"], strict=True)
    box = ", ".join(f"{name} in {number(ends)}" for name, ends in axes)
    if proof["outputs"]:
        ends = zip(("above", "below"), proof["outputs"], strict=True)
        sides = [f"{side} {end:g}" for side, end in ends if end is not None and math.isfinite(end)]
        box += f", in the zones with {output} {' and '.join(sides)}"
    decay = f"{rate:g}, so V(t) ≤ V(0)·exp(−{2 * rate:g}·t)"
    if facts["controller"]["sample_time"]:
        decay += " at the samples"
    rows = [["Proved for", covered], ["On", box], ["Function", function], ["Decay rate", decay]]
    if proof["least_share"] < 1:
        times = f"{1 / proof['least_share']:g} times"
        rows.append(["Saturation", f"covered for demands of up to {times} the actuator's room"])
    for region in proof["regions"]:
        time, reach = region["reached_at"], number(region["output_range"], 4)
        start = "The step was not seen to enter it."
        if not region["start_examined"]:
            start = "It holds once the setpoint stands still. Nothing is claimed of the way there."
        elif time == 0:
            start = "The step starts inside it."
        elif time:
            start = f"The model's response enters it at t = {time:g}."
        text = f"V ≤ {region['level']:g}, which spans {output} in {reach}. {start}"
        rows.append(["Region", text])
    checked = "All of this is checked in exact arithmetic"
    if any(region["reached_at"] for region in proof["regions"]):
        checked += ", but for the time of entry."
        checked += " That is computed in floating point, on the model alone"
    return [*rows, ["Checked", f"{checked}."]]


def matrix_rows(proof: Facts) -> Rows:
    """The rows of P. Its entries are short decimals, so they are shown exactly."""
    rows = zip(proof["states"], proof["matrix"], strict=True)
    return [[name, *(number(float(Fraction(x)), 15) for x in row)] for name, row in rows]


def margin_rows(margins: Facts) -> Rows:
    return [
        [
            "yes" if cell["stable"] else "no",
            *(number(cell[name], 4) for name in ("ms", "mt", "gain_margin", "phase_margin")),
            roots(cell["poles"], 4),
        ]
        for cell in margins["cells"]
    ]


def roots(values: Any, digits: int) -> str:
    """The roots in a line, with each conjugate pair as one."""
    return ", ".join(
        f"{z.real:.{digits}g} ± {z.imag:.{digits}g}j" if z.imag else f"{z.real:.{digits}g}"
        for z in values
        if z.imag >= 0
    )
