"""What a certificate claims, and its check from scratch."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from pwlsym._checks import Interval
from pwlsym._display import displayed
from pwlsym._errors import InputError
from pwlsym.approximation.model import Model
from pwlsym.loop.blocks import LAWS, clip
from pwlsym.loop.controller import PID
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.proof.certificate import proof
from pwlsym.proof.certificate.continuous import ContinuousSystem, DelayedSystem
from pwlsym.proof.certificate.course import ProvedCourse
from pwlsym.proof.certificate.entry import Entry
from pwlsym.proof.certificate.exact import Unbounded, fractions, root_above
from pwlsym.proof.certificate.sampled import SampledSystem
from pwlsym.proof.certificate.system import Function, Scope, System
from pwlsym.response.respond import checked_pid

Matrix = tuple[tuple[Fraction, ...], ...]


class Region(NamedTuple):
    """V ≤ level, which lies inside the domain."""

    scenario: Scenario
    level: Fraction
    starts_inside: bool
    output_range: Interval
    """How far the region reaches in y, rounded."""
    reached_at: float | None = None
    """0 if the step starts inside. Otherwise when the model's response enters, if it does.
    Always None with a moving setpoint or a feedforward, whose start is not examined."""


@displayed
@dataclass(frozen=True)
class Lyapunov:
    """V = zᵀ·matrix·z, with V(t) ≤ V(0)·e^(−2·decay_rate·t) from any point of a region.

    With dead time L, V also has the mean over s in [0, 1] of (a + b·s)·u(t − L + L·s)², where
    (a, b) is `history` and u counts from its rest. A sampled loop is claimed at its samples.
    """

    states: tuple[str, ...]
    """What z holds. A star marks a value at rest, and m0, m1, … are Legendre moments of that u."""
    matrix: Matrix
    decay_rate: Fraction
    regions: tuple[Region, ...]
    """One per scenario."""
    covers_plant: bool
    """Whether it is proved for the original plant as well as for the model."""
    model: Model = field(repr=False)
    """The inequalities hold on this model's whole domain, in the zones of `scope.outputs`."""
    pid: PID = field(repr=False)
    history: tuple[Fraction, Fraction]
    multipliers: tuple[Matrix, ...] = field(repr=False)
    """One for each nonlinear term, the schedule and the limits."""
    scope: Scope = field(repr=False)
    setup: Setup = field(repr=False)

    def __repr__(self) -> str:
        return f"<Lyapunov in {len(self.states)} states: decay rate {float(self.decay_rate):g}>"

    @property
    def function(self) -> sp.Expr:
        """zᵀ·matrix·z in the symbols z_1, z_2, …"""
        z = sp.Matrix(sp.symbols(f"z_1:{len(self.states) + 1}"))
        return sp.expand((z.T * sp.Matrix(self.matrix) * z)[0])

    def verify(self) -> bool:
        """Check every claim afresh from the model and the gains: a later `reached_at` in floating
        point, and all else in exact arithmetic."""
        kind = system_class(self.model, self.pid)
        if beyond_proof(self.model, self.pid) or any(kind.MOMENTS) != bool(self.scope.moments):
            return False
        if not (0 < self.scope.least_share <= 1 and self.scope.outputs[0] < self.scope.outputs[1]):
            return False
        if [region.scenario for region in self.regions] != list(self.setup.scenarios):
            return False
        forms = tuple(map(fractions, self.multipliers))
        function = Function(fractions(self.matrix), tuple(fractions(self.history)), forms)
        try:
            checked_pid(replace(self.setup, form=self.pid), self.pid.gains)
            system = kind(self.model, self.pid, self.scope, with_plant=self.covers_plant)
            if system.names != self.states:
                return False
            if not proof.decreases(system, function, Fraction(self.decay_rate)):
                return False
            reach = proof.Reach(system, function)
            return all(self._holds(region, function, reach) for region in self.regions)
        except (Unbounded, InputError):
            return False

    def _holds(self, region: Region, function: Function, reach: proof.Reach) -> bool:
        system = reach.system
        courses = proved_courses(self.setup, self.pid, region.scenario, self.covers_plant)
        course = courses[0]
        if course.plant is not self.model.plant or not _is_part(self.model, course.course.after):
            return False
        largest = proof.largest_level(reach, [face for x in courses for face in x.faces(system)])
        if region.level <= 0 or (largest is not None and region.level > largest):
            return False
        if region.output_range != output_range(course, reach, region.level):
            return False
        if region.starts_inside != (region.reached_at == 0):
            return False
        if region.starts_inside:
            value = value_at_start(courses, system, function)
            return value is not None and value <= region.level
        entry = Entry(course, system, function, self.setup)
        return region.reached_at is None or entry.is_inside(region.reached_at, region.level)


@displayed
@dataclass(frozen=True)
class Certificate:
    """What `certify` found: a verdict, the reason in words, and any proof."""

    verdict: str
    """One of "certified", "unstable" and "not proved"."""
    reason: str
    lyapunov: Lyapunov | None = None
    """The proof for the whole domain, or for one that was chosen if none was given."""
    local: Lyapunov | None = None
    """Without one, a proof for a part of the domain, if there is any."""
    setup: Setup = field(kw_only=True, compare=False)
    pid: PID = field(kw_only=True, compare=False)
    """The controller that was examined, with every default chosen."""

    def __repr__(self) -> str:
        return f"<Certificate for {self.pid.summary}: {self.verdict}>"

    @property
    def certified(self) -> bool:
        """Whether the inequalities hold on every cell of the domain."""
        return self.lyapunov is not None


def beyond_proof(model: Model, pid: PID) -> str:
    """Why no certificate covers a loop of this kind, if none does."""
    if model.jumps:
        return (
            f"certificates do not cover a jump such as dry friction, and the domain holds one at"
            f" {model.jumps[0].distance} = 0. If the loop rests away from it, give a domain that"
            " leaves it out; otherwise use simulate, which follows sticking"
        )
    if pid.feedforward and not pid.integrates:
        return "certificates cover a feedforward only with integral action"
    law = LAWS[pid.law]
    if law.afar:
        return (
            f"certificates do not cover {pid.law_name}, which resets its PID more than"
            f" {pid.hardware.functional_range:g} from the setpoint: use simulate, which follows it"
        )
    if pid.feedforward and pid.limits and (law.summed.has(clip) or law.kept.has(clip)):
        return f"certificates do not cover a feedforward with {pid.law_name}, which clamps I"
    if pid.zones and not all(pid.ki):
        return "certificates cover only schedules with integral action in every zone"
    if pid.limits and pid.law in ("clamp", "freeze"):
        return f"certificates do not cover {pid.law_name}: use tracking or none, or a device"
    if not (pid.integrates or pid.kp):
        return "with neither kp nor ki, nothing holds the output near the setpoint"
    if model.delay and not model.plant.exact_delay.is_Rational:
        return "certificates need a dead time that is a rational number: round it"
    return system_class(model, pid).obstacle(model, pid)


def system_class(model: Model, pid: PID) -> type[System]:
    """The one place where certificates tell the kinds of loop apart."""
    if pid.sample_time or pid.device:
        return SampledSystem
    return DelayedSystem if model.delay else ContinuousSystem


def _is_part(part: Model, whole: Model) -> bool:
    """Whether the part's cells are cells of the whole."""
    for k in part.cut_axes:
        axis, knots = whole.axes[k], part.axes[k].exact_knots
        first = axis.box_of((knots[0] + knots[1]) / 2)
        if any(axis.knot(first + i) != knot for i, knot in enumerate(knots)):
            return False
    return True


def proved_courses(
    setup: Setup, pid: PID, scenario: Scenario, with_plant: bool
) -> list[ProvedCourse]:
    """The scenario's course on the model, and perhaps that on the plant."""
    sides = [setup.on_model, setup.on_plant] if with_plant else [setup.on_model]
    return [ProvedCourse(side(scenario), setup.sizes, pid, scenario) for side in sides]


def output_range(course: ProvedCourse, reach: proof.Reach, level: Fraction) -> Interval:
    centre = float(course.output.middle[0])
    swing = float(root_above(level) * reach(reach.system.error))
    return centre - swing, centre + swing


def value_at_start(
    courses: list[ProvedCourse], system: System, function: Function
) -> Fraction | None:
    """A bound on V at 0⁺. None if a later event moves the state of rest again, if a start cannot
    be enclosed, or if its input lies outside the domain."""
    scenario, values = courses[0].scenario.without_late_events(), []
    if scenario.load_time and (scenario.load or scenario.disturbance):
        return None
    for course in courses:
        if (start := course.start(system)) is None:
            return None
        room, held = system.input_room(course), start.row(-system.scope.moments)
        if room is not None and held.largest > room:
            return None
        values.append(proof.highest_value(system, function, start))
    return max(values)
