"""Makes single designs for one model: each form at any Ms, and from any rule."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pwlsym._checks import Interval, round_figure
from pwlsym._errors import InputError
from pwlsym.loop.controller import PID
from pwlsym.loop.gains import FilterRule, schedule_of, with_schedule
from pwlsym.loop.setup import Setup
from pwlsym.loop.zoning import variation
from pwlsym.plant.linear import Linear
from pwlsym.response.respond import checked_pid
from pwlsym.robustness.family import nominal, over_range, spread
from pwlsym.tuning.constraints import (
    measure,
    setpoint_constraints,
    step_constraints,
    zone_constraints,
)
from pwlsym.tuning.design.feedback import USUAL_MS, DesignSpec, Feedback, Form, Found
from pwlsym.tuning.design.gain_map import GainMap, map_gains
from pwlsym.tuning.design.horizon import extend_horizon, round_horizon, whole_iae
from pwlsym.tuning.design.result import Design, DesignResult
from pwlsym.tuning.design.rules import classical_rules
from pwlsym.tuning.design.setpoint import (
    TOLERANCE,
    OvershootBound,
    Steps,
    choose_weights,
    follow_steps,
)
from pwlsym.tuning.design.survey import STEP, Survey
from pwlsym.tuning.result import Zoning
from pwlsym.tuning.settings import SearchSettings
from pwlsym.tuning.specifications import Specification

USUAL_OVERSHOOT = 10.0
NOISE_FACTOR = 8
"""By default a PID's gain may rise by this much from its crossover to high frequencies."""
_RINGING = 20
"""A rule with a higher Ms rings for too long to be followed to the end."""
SHORTEST_FILTER = 0.03
"""The shortest filter, as a share of the time scale of the fastest robust loop."""
_UNEVEN = 2.5
"""The change of the plant's gain from which on zones are worth a mention."""


class Designer:
    def __init__(self, setup: Setup, spec: DesignSpec, cells: list[Linear] | None = None) -> None:
        """`cells` have to meet Ms. By default they are those of the spec's span."""
        self.setup, self.plant, self.spec = setup, setup.plant, spec
        overshoot = spec.settings.max_overshoot
        self.max_overshoot = USUAL_OVERSHOOT if overshoot is None else overshoot
        self._found: dict[tuple[str, float], Found | None] = {}
        self._cells, self._nominal = cells, nominal(setup)
        self.feedback = self._forms()

    def _forms(self) -> Mapping[str, Form]:
        setup, spec = self.setup, self.spec
        cells = self.plant.uncertainty.plausible(self._cells or over_range(setup, spec.span))
        surveyed = self._nominal[:1]
        if self.plant.terms or len(cells) > 1:
            surveyed += spread(cells, 4)
        surveys = {
            form: Survey(surveyed, setup.form, spec.trials.speed, setup.sign, form)
            for form in dict.fromkeys(("PI", *spec.forms))
        }
        speed = self._speed(surveys)
        return {form: self._feedback(form, surveys[form], speed, cells) for form in spec.forms}

    @property
    def integrates(self) -> bool:
        """Whether the plant has a pole at the origin."""
        return all(abs(x.poles).min() <= 1e-9 * self.spec.trials.speed for x in self._nominal)

    @property
    def is_unstable(self) -> bool:
        return any(x.poles.real.max() > 1e-9 * self.spec.trials.speed for x in self._nominal)

    def feedback_of(self, form: str) -> Form:
        """A P or a PD shares that of the form with integral action."""
        return self.feedback["PID" if "D" in form else "PI"]

    def _completed(self, design: Design, pid: PID, *, derivative: bool) -> tuple[str, PID]:
        """The form of other gains, and the controller with the settings that its new terms need."""
        if derivative and "PID" not in self.feedback:
            raise InputError("the problem rules out derivative action, by kd or filter = 0")
        form = "P" + "I" * pid.integrates + "D" * derivative
        feedback = self.feedback_of(form)
        if derivative and not pid.filter and "D" not in design.form:
            pid = replace(pid, filter=feedback.setup.form.filter)
        if derivative and not (pid.filter or pid.sample_time):
            raise InputError("a design's derivative has a filter: give one above 0, or kd = 0")
        if not pid.tracking_time and np.all(pid.ki):
            pid = feedback.with_usual_tracking(pid)
        return form, checked_pid(replace(design.setup, form=pid), pid.gains)

    def vary(self, design: Design, pid: PID) -> Design:
        """Judge other gains on the steps and loads that the design was tried on."""
        form, pid = self._completed(design, pid, derivative=pid.differentiates)
        feedback = self.feedback_of(form)
        ms, scenarios = feedback.ms(pid), feedback.shorten(pid, self.spec.trials.steps)
        if ms < _RINGING:
            scenarios = tuple(extend_horizon(feedback.cost, pid, step)[0] for step in scenarios)
        return self.judge(form, Steps(pid, scenarios, math.inf, math.inf, True), ms, None)

    def map(self, design: Design, ranges: Mapping[str, Interval | None], size: int) -> GainMap:
        derivative = design.pid.differentiates or "kd" in ranges
        form, pid = self._completed(design, design.pid, derivative=derivative)
        feedback = self.feedback_of(form)
        if "ki" in ranges and "tracking_time" in pid.choices and not pid.tracking_time:
            pid = replace(pid, tracking_time=1 / feedback.crossover(pid))
        return map_gains(feedback, replace(design.setup, form=pid), design.setpoint, ranges, size)

    def bound(self, key: str) -> float | None:
        """The bound of this name that holds for any of the forms, whether given or chosen."""
        values = (getattr(form.spec.settings, key) for form in self.feedback.values())
        return next(filter(None, values), None)

    @property
    def chosen(self) -> dict[str, float]:
        """The bounds that were left out and then chosen, for the report."""
        keys = (
            x for x in ("response_time", "max_noise_gain") if x not in self.spec.settings.bounds
        )
        return {key: value for key in keys if (value := self.bound(key))}

    def _speed(self, surveys: Mapping[str, Survey]) -> float:
        """The highest crossover frequency for the forms that need one."""
        if response_time := self.spec.settings.response_time:
            return 2 / response_time
        speeds, pi = [self.spec.trials.speed], surveys["PI"]
        if not self._has_no_top_speed("PI"):  # a PID should outrun the best PI
            fastest = itertools.islice(pi.robust(USUAL_MS, pi.crossovers), 1)
            speeds += [STEP**3 * pi.crossovers[row] for row in fastest]
        for form, survey in surveys.items():
            if self._has_no_top_speed(form):  # an unstable plant needs some speed
                slowest = itertools.islice(survey.robust(USUAL_MS, -survey.crossovers), 1)
                speeds += [STEP**2 * survey.crossovers[row] for row in slowest]
        return float(max(speeds))

    def _has_no_top_speed(self, form: str) -> bool:
        """Whether the form can be made as fast as one likes at any Ms."""
        return not self.plant.uncertainty.delay and all(
            not linear.delay
            and (linear.zeros.real <= 0).all()
            and len(linear.poles) - len(linear.zeros) <= (1 if form == "PI" else 2)
            for linear in self._nominal
        )

    def _feedback(self, form: str, survey: Survey, speed: float, cells: list[Linear]) -> Feedback:
        """Choose the bounds that the form needs besides Ms, and narrow the survey to them."""
        settings, rule = self.spec.settings, FilterRule(0.0)
        time, noise = settings.response_time, settings.max_noise_gain
        if time or self._has_no_top_speed(form):
            time = time or round_figure(2 / speed, 4)
            survey.keep(survey.crossovers <= 1.001 * speed)
            survey.gains[:, :3] *= 0.998  # clear of the limit, however it was rounded
        hold = self.setup.form.sampling.filter_in_w(0.0)
        if form == "PID":
            size = survey.best(USUAL_MS, survey.sizes) or 1.0
            noise = noise or round_figure(NOISE_FACTOR * size, 4)
            rule = self._choose_filters(survey, noise, hold)
        if noise:
            kp, _, kd, filter = survey.gains.T
            survey.keep(np.abs(kp + kd / np.where(kd, filter + hold, 1)) <= noise)
        settings = replace(settings, response_time=time, max_noise_gain=noise)
        return Feedback(self.setup, self.spec._replace(settings=settings), cells, survey, rule)

    def _choose_filters(self, survey: Survey, noise: float, hold: float) -> FilterRule:
        """Give the survey's PIDs their filters, and return the rule for them."""
        fastest = survey.best(USUAL_MS, survey.crossovers) or self.spec.trials.speed
        survey.keep(np.abs(survey.gains[:, 0]) < noise)
        rule = FilterRule(self.setup.form.filter or 0.0)
        if "filter" in self.spec.free:
            rule = FilterRule(round_figure(SHORTEST_FILTER / fastest, 4), noise, hold)
        elif hold:  # a device's raw derivative leaves room for little kd
            kp, _, kd, _ = survey.gains.T
            most = 0.99 * (noise - np.abs(kp)) * (rule.shortest + hold)
            np.clip(kd, -most, most, out=kd)
        survey.refilter(np.array([rule.gains(*x).filter for x in survey.gains[:, :3].tolist()]))
        return rule

    def best(self, form: str, limit: float) -> Found | None:
        """The best gains of this form at this Ms. They are never worse than any found before."""
        if (form, limit) not in self._found:
            known = [
                found.pid
                for (other, _), found in self._found.items()
                if found and found.ms <= limit and other in ("PI", form)
            ]
            with self.spec.limit(f"the {form} with Ms {limit:g}"):
                self._found[form, limit] = self.feedback[form].best(limit, known[::-1][:3])
        return self._found[form, limit]

    def reaches(self, form: str, limit: float) -> bool:
        found = self.best(form, limit)
        return bool(found and found.is_met)

    def each_form(self, limit: float) -> list[Design]:
        """The designs at this Ms, as far as they can be had."""
        found = {form: self.best(form, limit) for form in self.feedback}
        return [
            self.judge(form, self._choose_weights(form, x.pid, self.max_overshoot), x.ms, limit)
            for form, x in found.items()
            if x and x.is_met
        ]

    def is_at_top_speed(self, design: Design) -> bool:
        """Whether the response time, rather than Ms, held the design back before any easing."""
        feedback = self.feedback[design.form]
        found = self.best(design.form, design.max_sensitivity or USUAL_MS)
        time = feedback.spec.settings.response_time
        return bool(found and time and feedback.crossover(found.pid) > 0.98 * 2 / time)

    def ease(self, design: Design, overshoot: float) -> Design | None:
        """The design of least load IAE among those that overshoot by no more than this."""
        assert design.max_sensitivity
        feedback, pid = self.feedback[design.form], design.pid
        pid = replace(pid, p_weight=0.0) if "p_weight" in self.spec.free else pid
        steps = tuple(s for s in design.setup.scenarios if s.travel)
        bound = OvershootBound(feedback.cost, follow_steps(feedback.cost, pid, steps), overshoot)
        with self.spec.limit(f"a {design.form} with less overshoot"):
            found = feedback.best(design.max_sensitivity, [pid], [bound])
        if not (found and found.is_met):
            return None
        pid = with_schedule(pid, schedule_of(found.pid))
        new = self._choose_weights(design.form, found.pid, overshoot)
        old = follow_steps(feedback.cost, pid, feedback.shorten(pid, self.spec.trials.steps))
        # The old weights have to be clearly quicker, or rounding would choose between equals.
        is_met, was_met = (x.overshoot_penalty <= overshoot + 2 * TOLERANCE for x in (new, old))
        best = old if (was_met, -old.error) > (is_met, -0.999 * new.error) else new
        return replace(self.judge(design.form, best, found.ms, design.max_sensitivity), eased=True)

    def rules(self) -> list[Design]:
        found, plant, hold = [], self._nominal[0], self.setup.form.sampling.dead_time
        for name, pid in classical_rules(plant._replace(delay=plant.delay + hold)):
            if (form := "PID" if pid.kd else "PI") in self.feedback:
                feedback = self.feedback[form]
                filter = pid.filter if "filter" in self.spec.free else feedback.setup.form.filter
                pid = replace(feedback.setup.pid(pid.gains), filter=filter)
                if (ms := feedback.ms(pid)) < _RINGING:
                    steps = self._choose_weights(form, pid, self.max_overshoot)
                else:
                    steps = self._untried_steps(form, pid)
                found.append(replace(self.judge(form, steps, ms, None), rule=name))
        return found

    def _untried_steps(self, form: str, pid: PID) -> Steps:
        steps = self.feedback[form].shorten(pid, self.spec.trials.steps)
        return Steps(self.feedback[form].with_usual_tracking(pid), steps, math.inf, math.inf, True)

    def _choose_weights(self, form: str, pid: PID, overshoot: float) -> Steps:
        feedback, (pid, steps, *_) = self.feedback[form], self._untried_steps(form, pid)
        times = feedback.tracking_times(pid)
        with self.spec.limit("setpoint weights"):
            return choose_weights(feedback.cost, pid, steps, self.spec.free, times, overshoot)

    def load_iae(self, form: str, pid: PID) -> float:
        loads = self.feedback[form].shorten(pid, self.spec.trials.loads)
        return sum(whole_iae(self.feedback[form].cost, pid, load) for load in loads)

    def judge(self, form: str, steps: Steps, ms: float, limit: float | None) -> Design:
        feedback, pid, spec = self.feedback_of(form), steps.pid, self.spec
        loads, iae = feedback.shorten(pid, spec.trials.loads), math.inf
        if ms < math.inf:
            iae = self.load_iae(form, pid) if pid.integrates else iae
            loads = tuple(extend_horizon(feedback.cost, pid, load)[0] for load in loads)
        scenarios = tuple(map(round_horizon, steps.scenarios + loads))
        if "horizon" not in self.setup.left_open:  # the user's horizons are the shortest to use
            pairs = zip(scenarios, feedback.setup.scenarios, strict=True)
            scenarios = tuple(max(pair, key=lambda s: s.end) for pair in pairs)
        setup = replace(feedback.setup, form=pid, scenarios=scenarios)
        place = setup, spec.span, spec.trials.setpoint
        return Design(form, pid, ms, iae, limit, None, False, *place, self)

    def measure(self, design: Design, bounds: SearchSettings | None) -> tuple[Specification, ...]:
        """The design's figures beside these bounds, or else beside the user's."""
        feedback, bounds = self.feedback_of(design.form), bounds or self.spec.settings
        found = zone_constraints([zone.setup for zone in feedback.zones], bounds)
        found += feedback.cell_constraints(design.pid, bounds)
        found += setpoint_constraints(self.setup, bounds)
        return measure([*found, *step_constraints(feedback.cost, bounds)], design.steps)

    def with_zoning(self, result: DesignResult) -> DesignResult:
        """The result with a hint, if zones would help much."""
        crossover = self.feedback_of(result.recommended.form).crossover(result.pid)
        factor = variation(self.setup, self.spec.span, crossover)
        if factor < _UNEVEN or self.setup.form.device:
            return result
        count = min(round(2 * math.log2(factor)), 6)
        hint = (
            f"the plant's gain changes {factor:.2g}-fold over the range, so a schedule would clear"
            f" loads much faster where it is low: try --zones {count}"
        )
        return replace(result, zoning=Zoning(True, hint))
