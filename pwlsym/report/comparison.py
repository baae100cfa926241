"""Designs side by side: as facts, in words and as a table."""

import math

from pwlsym import __version__
from pwlsym.loop.feedforward import formula_text, read_feedforward
from pwlsym.loop.scenario import InMotion
from pwlsym.report import facts as describe
from pwlsym.report import wording
from pwlsym.report.facts import Facts
from pwlsym.report.view import Labelled, Part, Table, View
from pwlsym.report.views.inputs import zone_tables
from pwlsym.report.wording import Rows, number
from pwlsym.robustness.period import LITTLE
from pwlsym.tuning.design.result import Design, DesignResult

HEADERS = ("", "kp", "ki", "kd", "Ms", "load IAE", "noise gain", "overshoot %", "settling time")
_SETS_SPEED = {
    "max_sensitivity": "Ms sets it: a higher --max-sensitivity is faster, but forgives less.",
    "response_time": "The response time sets it: a shorter --response-time is faster and noisier.",
    "max_overshoot": "The overshoot sets it: a higher --max-overshoot is faster.",
    "max_settling_time": "The settling time sets it: a shorter --max-settling-time is faster.",
    "max_rise_time": "The rise time sets it: a shorter --max-rise-time is faster.",
    "crossover": "The crossover sets it: a higher --crossover is faster.",
    "min_phase_margin": "The phase margin sets it: a lower --min-phase-margin is faster.",
    "min_gain_margin": "The gain margin sets it: a lower --min-gain-margin is faster.",
}


def of_designs(result: DesignResult) -> Facts:
    best = result.recommended
    return {
        "version": __version__,
        **describe.of_plant(best.setup.plant),
        "approximation": describe.of_grid(best.setup.model),
        **describe.of_pid(best.pid, best.setup.plant),
        **describe.attributes(result, "reason", "limited_by", "suggested_sample_time"),
        **describe.attributes(best, "crossover", "phase_margin", "peak_input"),
        **describe.of_specifications(result),
        "zoning": result.zoning
        and result.zoning._asdict() | {"zones": [zone._asdict() for zone in result.zones]},
        "feedforward": result.feedforward and result.feedforward._asdict(),
        "designs": [_of_design(design, is_recommended=design is best) for design in result.designs],
        "rules": [_of_design(rule, is_recommended=False) for rule in result.rules],
        "out_of_reach": [{"form": x, "max_sensitivity": ms} for x, ms in result.out_of_reach],
        "scenarios": [describe.of_scenario(scenario) for scenario in best.setup.scenarios],
        "per_unit_load": result.per_unit_load,
        "loads_in_motion": any(isinstance(s, InMotion) for s in best.setup.scenarios),
        "uncertainty": best.setup.plant.uncertainty._asdict(),
        "operating_range": best.operating_range,
        "defaults": result.defaults,
        "warnings": result.warnings,
    }


def name_of(design: Design) -> str:
    return design.form + (f", {len(design.pid.in_zones)} zones" if design.pid.zones else "")


def _of_design(design: Design, *, is_recommended: bool) -> Facts:
    return {
        "name": design.rule or name_of(design),
        "form": design.form,
        "max_sensitivity": design.max_sensitivity,
        "recommended": is_recommended,
        "eased": design.eased,
        **describe.of_pid(design.pid, design.setup.plant),
        **describe.attributes(design, "ms", "load_iae", "overshoot", "settling_time"),
        "load_offset": 0.0 if design.pid.integrates else design.load_offset,
        "band_of_rest": design.band_of_rest,
        "model": describe.of_response(design.steps.model[0]),
        "plant": describe.of_response(design.steps.plant[0]),
    }


def _recommended(facts: Facts) -> Facts:
    return next(design for design in facts["designs"] if design["recommended"])


def recommends(facts: Facts, loop: Facts) -> bool:
    """Whether that loop has the recommended controller."""
    return all(
        number(facts[part][name], 3) == number(value, 3)
        for part in ("gains", "controller")
        for name, value in loop[part].items()
    )


def table_rows(facts: Facts, *, every_rule: bool = False) -> Rows:
    """Unless told otherwise, each rule comes once: in the recommended form if it has that."""
    rules, form = facts["rules"], _recommended(facts)["form"]
    if not every_rule:
        rules = {rule["name"]: rule for rule in rules}
        rules = (rules | {x["name"]: x for x in facts["rules"] if x["form"] == form}).values()
    # Where Ms does not bind, its levels give one design.
    designs: list[Facts] = []
    for design in sorted(facts["designs"], key=lambda x: not x["recommended"]):
        if not any(_is_alike(design, other) for other in designs):
            designs.append(design)
    return [_row(design) for design in (*sorted(designs, key=facts["designs"].index), *rules)]


def _is_alike(first: Facts, second: Facts) -> bool:
    return first["name"] == second["name"] and all(
        math.isclose(first[name], second[name], rel_tol=3e-3) for name in ("ms", "load_iae")
    )


def _row(design: Facts) -> list[str]:
    name = design["name"] + (" (install)" if design["recommended"] else "")
    gains, noise = wording.gains_of(design).columns(), number(design["noise_gain"], 3)
    if math.isinf(design["ms"]):
        return [name, *gains, "inf", "unstable", noise, "–", "–"]
    overshoot = "–" if math.isnan(design["overshoot"]) else f"{design['overshoot']:.1f}"
    figures = [
        f"{design['ms']:.2f}",
        number(design["load_iae"], 4) if "I" in design["form"] else "offset",
        noise,
        overshoot,
    ]
    return [name, *gains, *figures, number(design["settling_time"], 3)]


def tried_on(facts: Facts) -> str:
    loads = [s for s in facts["scenarios"] if s["load"] or s["disturbance"]]
    steps = [s for s in facts["scenarios"] if s not in loads]
    step, load = steps[0], loads[0]
    unit = " (IAE per unit of load)" if facts["per_unit_load"] else ""
    return (
        f"a {wording.setpoint_phrase(step)}{_others(steps)};"
        f" {wording.events(load)} at {load['setpoint']:g}{_others(loads)}{unit}"
    )


def _others(scenarios: list[Facts]) -> str:
    return f" and {len(scenarios) - 1} more" if len(scenarios) > 1 else ""


def advice_rows(facts: Facts) -> Rows:
    best = _recommended(facts)
    unused = set() if "D" in best["form"] else {"kd", "filter", "d_weight"}
    unused |= set() if "I" in best["form"] else {"ki", "tracking_time"}
    hidden = unused | {"limits", "zones"}
    settings = {k: x for k, x in best["controller"].items() if x is not None and k not in hidden}
    gains = wording.gains_of(best).phrase(unused)
    why = wording.sentence(facts["reason"])
    if best["eased"]:
        why += " Its gains are eased to keep the overshoot down."
    rows = [
        ["Install", f"{best['form']} with {gains}\n{wording.assignments(settings, 5)}"],
        *wording.unit_rows(facts),
        *wording.specification_rows(facts),
        ["Loop", _loop_sentence(facts)],
        ["Why", why],
        ["Speed", _speed_sentence(facts)],
        *_friction_rows(facts),
        *_feedforward_rows(facts),
        *_offset_rows(facts),
        *_ms_rows(facts),
        *wording.zoning_rows(facts),
    ]
    if period := facts["suggested_sample_time"]:
        time = f"{period:g} {facts['labels']['time_unit']}".strip()
        rows.append(["Period", f"A sample_time of up to {time} adds at most {LITTLE:.0%} to Ms."])
    return rows


def _loop_sentence(facts: Facts) -> str:
    peak = f"peak {facts['input']} {number(facts['peak_input'], 3)}"
    if math.isnan(facts["crossover"]):
        return f"no crossover, as the loop's gain stays below 1; {peak}"
    unit = facts["labels"]["time_unit"] or "unit of time"
    margin = f"phase margin {facts['phase_margin']:.3g}°"
    return f"crossover {number(facts['crossover'], 3)} rad/{unit}, {margin}, {peak}"


def _speed_sentence(facts: Facts) -> str:
    text, controller = _SETS_SPEED[facts["limited_by"]], facts["controller"]
    is_noise_bounded = any(x["key"] == "max_noise_gain" for x in facts["specifications"])
    if controller["sample_time"] or controller["limits"] or is_noise_bounded:
        return text
    return f"{text}\nNo period, limit or noise bound is set: the hardware may not allow it."


def _friction_rows(facts: Facts) -> Rows:
    if not facts["loads_in_motion"]:
        return []
    text, output = "Ms and the load figures are for the plant in motion.", facts["output"]
    for design in (x for x in facts["designs"] if x["band_of_rest"]):
        error = number(max(map(abs, design["band_of_rest"])), 2)
        text += f" The {design['name']} cannot hunt, but {output} may stick up to {error} off."
    return [["Friction", text]]


def _feedforward_rows(facts: Facts) -> Rows:
    if not (saving := facts["feedforward"]):
        return []
    peak, before = (number(saving[key], 3) for key in ("peak_error", "peak_error_without"))
    share = saving["iae"] / saving["iae_without"] if saving["iae_without"] else 1.0
    effect = f"takes the peak error from {before} to {peak}, and "
    effect += f"cuts the IAE by {min(1 - share, 0.99):.0%}" if share < 1 else "saves no IAE"
    if saving["is_included"]:
        return [["Forward", f"The feedforward {effect}."]]
    formula = formula_text(read_feedforward(saving["formula"]).formula, 4)
    return [["Forward", f"--feedforward auto adds {formula}. That {effect}."]]


def _offset_rows(facts: Facts) -> Rows:
    offsets = [
        f"{number(design['load_offset'], 3)} with the {design['name']}"
        for design in facts["designs"]
        if "I" not in design["form"]
    ]
    load = "each unit of load" if facts["per_unit_load"] else "the load"
    text = f"Without ki, {load} leaves {facts['output']} off by {', and '.join(offsets)}."
    return [["Offset", text]] if offsets else []


def _ms_rows(facts: Facts) -> Rows:
    (low, high), delay = facts["uncertainty"].values()
    found = []
    if (low, high, delay) != (1, 1, 0):
        found = [f"Ms allows for {low:g} to {high:g} times the gain, and {delay:g} more dead time."]
    for form in ("PI", "PID"):
        missed = [x["max_sensitivity"] for x in facts["out_of_reach"] if x["form"] == form]
        found += [f"No {form} was found with Ms {max(missed):g} or less."] if missed else []
    return [["Robust", " ".join(found)]] if found else []


def comparison_parts(facts: Facts) -> list[Part]:
    """What `design` prints."""
    equations = ["Plant", "; ".join(wording.short_equations(facts))]
    rows = table_rows(facts)
    chosen = next(index for index, row in enumerate(rows) if row[0].endswith("(install)"))
    shown = {k: v for k, v in facts["defaults"].items() if k not in ("domain", "segments", "load")}
    defaults = [[wording.DEFAULTS, wording.assignments(shown)]] if shown else []
    return [
        Labelled([equations, ["Tried on", tried_on(facts)]], label_width=8),
        Table(HEADERS, rows, chosen, is_tight=True),
        *zone_tables(facts),
        Labelled(advice_rows(facts) + defaults, label_width=8),
    ]


def design_view(design: Design) -> View:
    """One design: its row of the comparison, and its controller in full."""
    facts = describe.of_plant(design.setup.plant) | _of_design(design, is_recommended=False)
    rows = wording.controller_rows(facts)
    rows += wording.specification_rows(describe.of_specifications(design))
    parts: list[Part] = [
        Table(HEADERS, [_row(facts)], is_tight=True),
        *zone_tables(facts),
        Labelled(rows),
    ]
    return View(parts, design.steps.warnings)
