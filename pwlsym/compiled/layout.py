"""The record that the kernels work on, and the codes stored in it."""

import math
import mmap
from enum import IntEnum
from typing import Any

import numpy as np

from pwlsym.approximation.axis import MAX_SEGMENTS
from pwlsym.loop import blocks
from pwlsym.loop.cost_terms import INTEGRALS
from pwlsym.loop.scenario import MAX_SCENARIOS, MAX_ZONES
from pwlsym.plant.jumps import MAX_JUMPS
from pwlsym.plant.signals import MAX_ORDER
from pwlsym.plant.split import MAX_COMBINATIONS, MAX_TERMS
from pwlsym.symbolic.state_space import PORT

Record = Any
"""A Numba view of one of the layouts below."""

TERMS = 20
WINDOW = 1.5
"""Over this many time constants the first term left out of a series is 1.5²⁰/20! ≈ 1e-15."""
FACTORIALS = np.array([math.factorial(k) for k in range(TERMS)], dtype=float)
RECIPROCALS = 1 / FACTORIALS
ERROR = np.uint64(0)
"""The first signal. Numba would compile a kernel once more for a literal 0."""
CIRCLE_NODES = 32
PADE = 7
MAX_AXES = MAX_ORDER + 1 + MAX_COMBINATIONS
MAX_SLOTS = MAX_TERMS * MAX_AXES
BLOCK_STATES = 3
"""The most that a controller may have in continuous time."""
VARIABLES = MAX_ORDER + BLOCK_STATES
SIGNALS = MAX_AXES + BLOCK_STATES + len(blocks.OUTPUTS) + 2 * MAX_JUMPS + 2
DRIVES = len(blocks.DRIVES)
_LAW_ROWS = 2 + BLOCK_STATES + len(blocks.OUTPUTS)
UNKNOWN_SIDE = 2
MAX_MODES = CIRCLE_NODES * ((VARIABLES + PADE) // 2 + 1)
LAPACK_WORK = 40 * VARIABLES
HISTORY_NODES = 10
_COEFFICIENTS = VARIABLES + 2 + PADE
VERTEX_BITS = 16
HISTORY_PIECES = 2**14
TRACE_PIECES = 1024
BATCH_ROWS = 512


class Status(IntEnum):
    DONE = 0
    DIVERGED = 1
    OVERRUN = 2
    UNDEFINED = 3


class Formula(IntEnum):
    """What the generated code is asked for, in the controller's present mode."""

    START = 0
    SELECT = 1
    SERIES = 2
    TRANSFORM = 3
    SAMPLE = 4
    # For any plant, the generated code gives the controller's law alone,
    LAW = 5
    JUMP = 6
    # and `kernels.matrices` answers START, JUMP, SERIES, TRANSFORM and these.
    ENTER = 7
    WEIGHTS = 8


class Link(IntEnum):
    """What a link is told: that a scenario or an event begins, or that a stay is due."""

    START = 0
    EVENT = 1
    STAY = 2


class Stage(IntEnum):
    """What a stay is asked for. The first three are bits, and the parts of a closed form."""

    FIND_POLES = 1
    FIND_MODES = 2
    RUN = 4
    STEP = 7
    HOLD = 8
    HOLD_AT_SETPOINT = 16


class Detail(IntEnum):
    """What a walk keeps. An outline is the response without the integrals that the cost does not
    need, and without the slight ripple within each period of a stiff sampled plant."""

    COST = 0
    OUTLINE = 1
    ALL = 2


class Question(IntEnum):
    """What Python is asked for."""

    VERTEX = 0
    FRONTIER = 1
    TAKE_TRACE = 2


def _record(scalars: dict[Any, str], **arrays: Any) -> np.dtype:
    fields = [(name, kind) for kind, names in scalars.items() for name in names.split()]
    return np.dtype([*fields, *arrays.items()], align=True)


def new_records(layout: np.dtype) -> np.ndarray:
    """An array of one record, whose untouched pages take no memory."""
    # np.zeros would ask for huge pages, and clearing one takes longer than many evaluations.
    try:
        return np.frombuffer(mmap.mmap(-1, layout.itemsize, access=mmap.ACCESS_COPY), layout)
    except OSError as error:
        raise MemoryError(error.strerror) from None


def fill(record: Record, **values: Any) -> None:
    for name, value in values.items():
        record[name] = value


SYSTEM = _record(
    {
        float: " ".join(map(str, (*blocks.SYMBOLS, *PORT))) + " load f_r u_after echo keep pulse"
        " received",
        np.int64: "degree",
    },
    slopes=(float, MAX_ORDER),
    inputs=(float, MAX_ORDER),
    state=(float, SIGNALS),
    rest=(float, SIGNALS),
    denominator=(float, _COEFFICIENTS),
    numerators=(float, (SIGNALS, _COEFFICIENTS)),
    kick=(float, 1 + BLOCK_STATES),
    law=(float, (_LAW_ROWS, 4 + BLOCK_STATES)),
    driven=(float, (_LAW_ROWS, DRIVES)),
    drives=(float, (DRIVES, TERMS)),  # their series
    arriving=(float, TERMS),  # the series of the delayed input
    series=(float, (SIGNALS, TERMS)),
)
"""Inputs and outputs of the generated formulas, under the names of their symbols."""

AXIS = _record(
    {
        float: "size first_width last_width low per_width below above share",
        # Boxes lowest … highest are known to be usable; a wall says that the next one is not.
        np.int64: "first_knot segments octave box lowest highest wall_below wall_above",
        np.uint64: "signal salt",
    }
)
TERM = _record({float: "offset", np.int64: "start stop side"}, column=(float, MAX_ORDER + 1))
"""Its axes fill the grid's slots from start to stop. In the cell it is side·(offset + slopes·axes).
The side is 1 but for a jump, which has −1 below its face, and 0 while it sticks."""

JUMP = _record({float: "level", np.int64: "term axis can_stick is_on_face"})

VERTEX = _record({np.uint64: "key", float: "value"})
GRID = _record(
    {np.int64: "term_count early_terms slots axis_count jump_count"},  # early: without the input
    matrix=(float, (MAX_ORDER + 1, MAX_ORDER + 2)),  # the affine part, from (x, w, 1)
    sizes=(float, MAX_ORDER + 1),
    projection=(float, (MAX_AXES, MAX_ORDER + 1)),
    terms=(TERM, MAX_TERMS),
    jumps=(JUMP, MAX_JUMPS),
    axes=(AXIS, MAX_AXES),
    cut_axes=(np.uint64, MAX_SLOTS),  # term after term
    path=(np.uint64, MAX_SLOTS),  # the same, each term's in the order of its simplex's edges
    slopes=(float, MAX_SLOTS),  # along those edges
    knots=(float, MAX_SEGMENTS + 3 * MAX_AXES),
    vertices=(VERTEX, 2**VERTEX_BITS + 4),
)

_SQUARE = (VARIABLES, VARIABLES)
MATRICES = _record(
    {np.int64: "known"},
    cell=(float, (MAX_ORDER + 2, MAX_ORDER + 2)),
    frictions=(float, (2 * MAX_JUMPS, MAX_ORDER + 2)),
    couplings=(float, (MAX_JUMPS, MAX_JUMPS)),
    received=(float, VARIABLES + 2 + DRIVES),
    forms=(float, (SIGNALS, VARIABLES + 2 + DRIVES)),
    forcing=(float, (SIGNALS, TERMS)),
    latest_matrix=(float, _SQUARE),
    units=(float, VARIABLES),
    triangle=(complex, (VARIABLES, VARIABLES + 1)),
    basis=(complex, _SQUARE),
    solution=(complex, VARIABLES + 1),
    expansion=(complex, (VARIABLES + 1, max(VARIABLES + 1, TERMS))),
    real_triangle=(float, _SQUARE),
    real_basis=(float, _SQUARE),
    parts=(float, (2, VARIABLES)),
    work=(float, LAPACK_WORK),
    flags=(np.int32, (9, 1)),
)
"""What `kernels.matrices` and `kernels.schur` work on."""

GUARD = _record({float: "weight other_weight offset", np.uint64: "signal other"})
"""The stay lasts while weight·signal + other_weight·other + offset ≥ 0."""

MODE = _record(
    {complex: "pole phasor term", float: "speed size"},
    weights=(complex, SIGNALS),
)
"""Adds Re(weights[i]·e^(pole·τ)) to signal i. `term` and `size` belong to the guard in hand."""

PIECE = _record({float: "start end"}, series=(float, TERMS))
TRACE_PIECE = _record(
    {float: "start", np.int64: "stuck"}, error=(float, TERMS), demand=(float, TERMS)
)

SAMPLER = _record(
    {
        float: "offset arriving next_sample next_arrival",
        np.int64: "count slot is_full rests has_bias stays_in_cell begins_hold is_stiff",
        "intp": "update queue",  # the addresses of the generated law, and of lag + 1 floats
    }
)

SCHEDULE = _record(
    {np.int64: "count zone"},
    **dict.fromkeys(("kp", "ki", "kd"), (float, MAX_ZONES)),
    **dict.fromkeys(("edges", "ends"), (float, MAX_ZONES + 1)),
)
"""The edges run from −inf to inf. The ends are the same less the setpoint."""

REPEAT = _record(
    # A duration of 0 is not prepared, and a negative one unusable.
    {float: "duration base_input", np.int64: "doublings terms"},
    **dict.fromkeys(
        ("base", "base_rates", "inputs", "rates", "areas", "moments", "later"), (float, MAX_ORDER)
    ),
    **dict.fromkeys(("slopes", "squares", "passed", "product"), (float, (MAX_ORDER, MAX_ORDER))),
    **dict.fromkeys(("moves", "bends"), (float, (SIGNALS, MAX_ORDER))),
    errors=(float, (MAX_ORDER, TERMS)),
    peaks=(float, SIGNALS),
)
"""What `kernels.repeats` keeps. Factors go with the plant's rates."""

EVENT = _record(
    {float: "time end load jump middle", np.int64: "moves degree", "intp": "grid"},
    shift=(float, 3),
    feedforward=(float, TERMS),
)
"""What holds until the next event: the load, the address of the model's grid, and the series of r
less the last setpoint and of the feedforward. r has just stepped by `jump`, and passes `middle`."""

SCENARIO = _record(
    {
        float: "setpoint step horizon weight delay u_before u_after feedforward scale bound",
        np.int64: "budget lag event_count",  # the input takes lag·period + delay to arrive
        "intp": "grid events",  # the grid is that of the model before any event
    },
    start=(float, MAX_ORDER),
)
TOTALS = _record(
    {float: "initial_error initial_slope end", np.int64: "status stays extrapolated"},
    integrals=(float, len(INTEGRALS)),
)

LOOP = _record(
    {
        SYSTEM: "system",
        float: "time end side overshoot_side delay u_start scale bound horizon duration"
        " arrivals_end next_try patience quiet_since answer window",
        np.int64: "order integral states signals outputs any_plant by_schur limited regime"
        " saturated regulates extended detail series_credit guard_count mode_count"
        " scenario_count trace_count oldest newest asked_term asked_axis asked_box asked_mode"
        " asked_pole crosses_zero keeps_cell lag fast_degree full_credit integrates"
        " drives moves stuck first_friction trace_terms",
        # Addresses:
        "intp": "grid formulas law link modal_stay series_stay python dgebal dgees event",
    },
    totals=TOTALS,
    weights=(float, len(INTEGRALS)),
    peaks=(float, SIGNALS),
    terms=(float, SIGNALS),  # the summed sizes of what a signal is summed from
    speeds=(float, SIGNALS),
    tails=(float, SIGNALS),
    quiet=(float, SIGNALS),
    under_way=(float, HISTORY_NODES),
    corner=(np.int64, MAX_AXES),
    poles=(complex, _COEFFICIENTS),
    labels=(np.int64, _COEFFICIENTS),
    polynomial=(float, TERMS),
    guards=(GUARD, 3 * MAX_SLOTS + 2 * MAX_JUMPS + 16),
    gains=(float, 3 * BATCH_ROWS),
    costs=(float, BATCH_ROWS),
    scenarios=(SCENARIO, 2 * MAX_SCENARIOS + 2),  # a design adds loads, and steps across its zones
    sums=(float, (SIGNALS + 1, _COEFFICIENTS)),
    matrices=MATRICES,
    modes=(MODE, MAX_MODES),
    trace=(TRACE_PIECE, TRACE_PIECES),
    history=(PIECE, HISTORY_PIECES),
    schedule=SCHEDULE,
    repeats=(REPEAT, 2),
    sampler=SAMPLER,
)
