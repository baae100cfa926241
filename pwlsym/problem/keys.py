"""Every key of a problem file. The command line's flags are made from this list too."""

from typing import NamedTuple

from pwlsym.loop.cost_terms import WEIGHTED
from pwlsym.loop.devices import ANTI_WINDUPS, DEVICES

FORMAT = 1
GAIN_KEYS = ("kp", "ki", "kd", "ti", "td")
"""Those of [controller] that give a gain, in either form."""


class Key(NamedTuple):
    kind: str
    """How a flag's text is read: text, numbers (one, a list, or lists), columns or parameters."""
    help: str


def _numbers(help: str) -> Key:
    return Key("numbers", help)


TABLES: dict[str, dict[str, Key]] = {
    "plant": {
        "equation": Key("text", 'The plant, such as "y\' + y^3 = u".'),
        "equations": Key("text", "Several equations and definitions, joined by ;."),
        "transfer_function": Key("text", 'The plant in s or z, such as "exp(-2s)/(5s + 1)".'),
        "numerator": _numbers("A transfer function's coefficients, highest power first."),
        "denominator": _numbers("Those of its denominator."),
        "a": _numbers("The matrix of x' = a*x + b*u, with ; between rows."),
        "b": _numbers("Its input vector."),
        "c": _numbers("The output vector of y = c*x + d*u."),
        "d": _numbers("The feedthrough (0)."),
        "parameters": Key("parameters", "The plant's constants, as k=2,c=0.5."),
        "guess": Key("parameters", "Picks one of several states of rest, as T=350."),
        "delay": _numbers("Dead time at the plant's input."),
        "table": Key("text", "A CSV, TSV or xlsx file with the plant's table."),
        "output": Key("columns", "The output's name or formula; in a table, its column(s)."),
        "input": Key("columns", "The input's name; in a steady-state table, its column."),
        "f": Key("columns", "The column of f in a table of samples."),
        "decimal": Key("text", "The table's decimal mark, where it is ambiguous."),
        "knots": _numbers("The y of a table that is given inline."),
        "values": _numbers("f at those knots."),
        "gain": _numbers("b, for a table."),
        "time_constant": _numbers("For a steady-state table, in place of gain."),
        "damping": _numbers("c in y'' + c*y' + table(y) = b*u."),
        "dead_band": Key("text", "The way past a table's dead band: above, below or bridge."),
        "pieces": _numbers("Reduce a table to this many straight lines."),
    },
    "labels": {
        "time_unit": Key("text", "The unit of time: ns, µs, ms, s, min, h or d."),
        "input_name": Key("text", "What the input is."),
        "input_unit": Key("text", "Its unit."),
        "output_name": Key("text", "What the output is."),
        "output_unit": Key("text", "Its unit."),
    },
    "uncertainty": {
        "gain": _numbers("The least and the greatest factor on the plant's gain."),
        "delay": _numbers("Dead time that the real loop may have beyond the plant's."),
        "warnings": Key("text", "What the measurements left open."),
    },
    "approximation": {
        "domain": _numbers("An interval per state, as -3,3 or -2,2;-8,8."),
        "segments": _numbers("Equal segments: a count, or one per state."),
        "tolerance": _numbers("The largest error of the model of f."),
        "breakpoints": _numbers("The knots: a list per state, with ; between lists."),
    },
    "controller": {
        "kp": _numbers("Proportional gain."),
        "ki": _numbers("Integral gain."),
        "kd": _numbers("Derivative gain."),
        "ti": _numbers("Integral time, in place of ki."),
        "td": _numbers("Derivative time, in place of kd."),
        "filter": _numbers("Time constant of the derivative's filter."),
        "p_weight": _numbers("Setpoint weight of the proportional term (1)."),
        "d_weight": _numbers("Setpoint weight of the derivative term (1)."),
        "limits": _numbers("The actuator's range, as 0,100."),
        "anti_windup": Key("text", f"At the limits: {', '.join(ANTI_WINDUPS)} (tracking)."),
        "tracking_time": _numbers("Time constant of the tracking anti-windup; inf for none."),
        "sample_time": _numbers("The period of a sampled controller."),
        "device": Key("text", f"A real controller's law: {', '.join(DEVICES)}."),
        "feedforward": Key("text", "Added to u: a formula in r, r' and r'', or auto."),
        "zones": _numbers("Edges in y, as 0.2,0.4, between which each gain has its own value."),
    },
    "suggested": {
        "filter": _numbers("A filter that yields to [controller] and to a device."),
        "d_weight": _numbers("A weight that yields to [controller] and to a device."),
    },
    "scenario": {
        "setpoint": _numbers("Where the setpoint steps or moves to (1)."),
        "setpoint_rate": _numbers("The top speed at which the setpoint moves there."),
        "setpoint_acceleration": _numbers("The top acceleration of that move."),
        "profile": _numbers("Points t,r for the setpoint to follow, as 60,150;90,150."),
        "horizon": _numbers("The end of the cost's integrals."),
        "initial": _numbers("The output at which the loop rests beforehand."),
        "load": _numbers("A step that is added to the plant's input."),
        "disturbance": Key("parameters", "Parameters that step to new values, as slope=0.07."),
        "load_time": _numbers("When the load and the disturbance set in (0)."),
        "parameters": Key("parameters", "The plant's constants in this scenario."),
        "weight": _numbers("The scenario's weight in the cost (1)."),
    },
    "cost": {key: _numbers(term.help) for key, term in WEIGHTED.items()},
    "search": {
        "kp": _numbers("The range of kp, as 0,100, or a fixed value."),
        "ki": _numbers("The range of ki, or a fixed value: 0 for a PD."),
        "kd": _numbers("The range of kd, or a fixed value: 0 for a PI."),
        "seed": _numbers("Seed of the swarm (0)."),
        "max_sensitivity": _numbers("The largest Ms allowed, such as 1.4."),
        "max_overshoot": _numbers("The largest overshoot allowed, in percent."),
        "max_settling_time": _numbers("The longest settling time allowed."),
        "max_rise_time": _numbers("The longest rise time allowed, from 10% to 90%."),
        "min_phase_margin": _numbers("The least phase margin allowed, in degrees."),
        "min_gain_margin": _numbers("The least gain margin allowed, as a factor."),
        "crossover": _numbers("The crossover frequency wanted, in radians per unit of time."),
        "max_noise_gain": _numbers("The largest kp + kd/filter allowed."),
        "response_time": _numbers("The shortest response time wanted: 2/crossover."),
        "operating_range": _numbers("The range of y in which Ms and the margins are bounded."),
        "zones": _numbers("Schedule the gains: a count of zones, or their edges in y."),
        "swarm_size": _numbers("The number of particles."),
        "iterations": _numbers("The number of the swarm's moves."),
        "method": Key("text", "exact, or the paper's procedure (paper) or rule (classical)."),
    },
    "design": {"chose": Key("text", "The settings in [controller] that a design chose.")},
}

TOPICS = dict.fromkeys(
    (
        "table",
        "f",
        "decimal",
        "knots",
        "values",
        "gain",
        "time_constant",
        "damping",
        "dead_band",
        "pieces",
    ),
    "Plant from a table",
) | {"time_unit": "Plant"}
"""Where --help shows a flag, if not under the name of its table."""

_NAMES = ("input", "output")
_DYNAMICS = ("gain", "damping", "pieces")
SOURCES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    **dict.fromkeys(("equation", "equations"), ((), (*_NAMES, "parameters", "guess"))),
    "transfer_function": ((), (*_NAMES, "parameters")),
    "numerator": (("denominator",), _NAMES),
    "a": (("b", "c"), ("d", *_NAMES)),
    "table": ((), (*_NAMES, *_DYNAMICS, "f", "decimal", "time_constant", "dead_band")),
    "knots": (("values",), _DYNAMICS),
}
"""The keys that can hold a plant, with those that each needs and those that it may have."""

ALTERNATIVES = (
    ("segments", "tolerance", "breakpoints"),
    ("ki", "ti"),
    ("kd", "td"),
    ("gain", "time_constant"),
    ("profile", "setpoint"),
    ("profile", "setpoint_rate"),
    ("profile", "setpoint_acceleration"),
    tuple(SOURCES),
)
"""A flag for one key of a group displaces the others in its table."""
