"""Makes single designs for one model: each form at any Ms, and from any rule."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pwlsym._checks import Interval, round_figure
from pwlsym.loop.controller import PID, with_gains
from pwlsym.loop.scenario import Scenario
from pwlsym.loop.setup import Setup
from pwlsym.loop.trials import Trials
from pwlsym.plant.linear import Linear
from pwlsym.response.stability import Gains
from pwlsym.robustness.family import nominal, over_range, spread
from pwlsym.tuning.design.feedback import Bounds, Feedback, Form, Found
from pwlsym.tuning.design.horizon import lasting, tidy, whole_iae
from pwlsym.tuning.design.result import Design
from pwlsym.tuning.design.rules import classical_rules
from pwlsym.tuning.design.setpoint import BLUR, Calm, Steps, followed, shaped
from pwlsym.tuning.design.survey import STEP, Survey

USUAL_MS = 1.4
USUAL_OVERSHOOT = 10.0
_NOISE_FACTOR = 8
"""By default a PID's gain may rise by this much from its crossover to high frequencies."""
_RINGING = 20
"""A rule with a higher Ms rings for too long to be followed to the end."""
_SHORTEST_FILTER = 0.03
"""Of the time scale of the fastest robust loop."""


class Designer:
    def __init__(
        self,
        setup: Setup,
        trials: Trials,
        span: Interval,
        forms: Sequence[str],
        free: Sequence[str],
        limits: Mapping[str, float],
        progress: Callable[[], None],
        cells: list[Linear] | None = None,
    ) -> None:
        """`free` names the controller's settings that are to be chosen. `cells` have to meet Ms,
        by default those of the span."""
        self.plant, self.trials, self.span, self.free = setup.plant, trials, span, free
        self.max_overshoot = limits.get("max_overshoot", USUAL_OVERSHOOT)
        self.chosen: dict[str, float] = {}
        self._found: dict[tuple[str, float], Found | None] = {}
        self._shortest = "horizon" not in setup.left_open
        """Whether the scenarios' horizons are the user's, and so the shortest to use."""
        self._cells, self._nominal = cells, nominal(setup)
        self.feedback = self._forms(setup, forms, limits, progress)

    def _forms(
        self,
        setup: Setup,
        forms: Sequence[str],
        limits: Mapping[str, float],
        progress: Callable[[], None],
    ) -> dict[str, Form]:
        cells = self.plant.uncertainty.plausible(self._cells or over_range(setup, self.span))
        surveyed = self._nominal[:1]
        if self.plant.terms or len(cells) > 1:
            surveyed += spread(cells, 4)
        surveys = {
            form: Survey(surveyed, setup.form, self.trials.speed, setup.sign, form == "PID")
            for form in dict.fromkeys(("PI", *forms))
        }
        speed, found = self._speed(surveys, limits.get("response_time")), dict[str, Form]()
        scenarios, loads = self.trials.steps + self.trials.loads, len(self.trials.loads)
        for form in forms:
            is_capped = "response_time" in limits or self._has_no_top_speed(form)
            bounds = self._bounds(setup, form, surveys[form], is_capped and speed, limits)
            filter = bounds.shortest_filter or setup.form.filter if form == "PID" else 0.0
            own = replace(setup, form=replace(setup.form, filter=filter), scenarios=scenarios)
            found[form] = Feedback(own, loads, cells, surveys[form], bounds, self.free, progress)
        return found

    def plain(self, form: str) -> Feedback:
        """For a designer without zones."""
        feedback = self.feedback[form]
        assert isinstance(feedback, Feedback)
        return feedback

    def _speed(self, surveys: Mapping[str, Survey], response_time: float | None) -> float:
        """The highest crossover frequency for the forms that need one."""
        if response_time:
            return 2 / response_time
        speeds, pi = [self.trials.speed], surveys["PI"]
        if not self._has_no_top_speed("PI"):  # a PID should outrun the best PI
            speeds += [
                STEP**3 * pi.crossovers[row] for row in _first(pi.robust(USUAL_MS, pi.crossovers))
            ]
        for form, survey in surveys.items():
            if self._has_no_top_speed(form):  # an unstable plant needs some speed
                slowest = _first(survey.robust(USUAL_MS, -survey.crossovers))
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

    def _bounds(
        self, setup: Setup, form: str, survey: Survey, speed: float, limits: Mapping[str, float]
    ) -> Bounds:
        """The survey is narrowed to them. A `speed` of 0 is no limit."""
        time, noise = limits.get("response_time"), limits.get("max_noise_gain")
        hold = setup.form.sampling.filter_in_w(0.0)
        if speed:
            time = time or self.chosen.setdefault("response_time", round_figure(2 / speed, 4))
            survey.keep(survey.crossovers <= 1.001 * speed)
            survey.gains[:, :3] *= 0.998  # clear of the limit, however it was rounded
        bounds = Bounds(time if speed else None, noise)
        if form == "PID":
            size = survey.best(USUAL_MS, survey.sizes) or 1.0
            noise = noise or self.chosen.setdefault(
                "max_noise_gain", round_figure(_NOISE_FACTOR * size, 4)
            )
            fastest = survey.best(USUAL_MS, survey.crossovers) or self.trials.speed
            shortest = (
                round_figure(_SHORTEST_FILTER / fastest, 4) if "filter" in self.free else None
            )
            bounds = Bounds(bounds.response_time, noise, shortest, hold)
            survey.keep(np.abs(survey.gains[:, 0]) < noise)
            filters = [
                bounds.filter_for(x) if shortest else setup.form.filter
                for x in survey.gains.tolist()
            ]
            if hold and not shortest:  # a device's raw derivative leaves room for little kd
                kp, _, kd, _ = survey.gains.T
                most = 0.99 * (noise - np.abs(kp)) * (np.array(filters) + hold)
                np.clip(kd, -most, most, out=kd)
            survey.refilter(np.array(filters))
        if noise:
            kp, _, kd, filter = survey.gains.T
            survey.keep(np.abs(kp + kd / np.where(kd, filter + hold, 1)) <= noise)
        return bounds

    def gains(self, form: str, limit: float) -> Found | None:
        """The best of this form at this Ms. It is never worse than one found before."""
        if (form, limit) not in self._found:
            known = [
                found.gains
                for (other, _), found in self._found.items()
                if found and found.ms <= limit and other in ("PI", form)
            ]
            self._found[form, limit] = self.feedback[form].best(limit, known[::-1][:3])
        return self._found[form, limit]

    def reaches(self, form: str, limit: float) -> bool:
        found = self.gains(form, limit)
        return bool(found and found.is_met)

    def each_form(self, limit: float) -> list[Design]:
        """The designs at this Ms, as far as they can be had."""
        found = {form: self.gains(form, limit) for form in self.feedback}
        return [
            self._judged(form, self._shaped(form, x.gains), x.ms, limit)
            for form, x in found.items()
            if x and x.is_met
        ]

    def is_at_top_speed(self, design: Design) -> bool:
        """Whether the response time, rather than Ms, held the design back before any easing."""
        feedback = self.feedback[design.form]
        found = self.gains(design.form, design.max_sensitivity or USUAL_MS)
        time = feedback.bounds.response_time
        return bool(found and time and feedback.crossover(found.gains) > 0.98 * 2 / time)

    def eased(self, design: Design, overshoot: float) -> Design | None:
        """With the gains of least load IAE among those that overshoot by no more than this."""
        assert design.max_sensitivity
        feedback, pid = self.feedback[design.form], design.pid
        pid = replace(pid, p_weight=0.0) if "p_weight" in self.free else pid
        steps = tuple(s for s in design.setup.scenarios if s.step)
        calm = Calm(feedback.cost, followed(feedback.cost, pid, steps), overshoot)
        found = feedback.best(design.max_sensitivity, [pid.gains], [calm])
        if not (found and found.is_met):
            return None
        pid = with_gains(pid, found.gains)
        steps = self._brief(design.form, found.gains, self.trials.steps)
        best = self._shaped(design.form, found.gains, overshoot)
        kept = followed(feedback.cost, pid, steps)
        # The old weights have to be clearly quicker, or rounding would choose between equals.
        is_calm, was_calm = (x.blemish <= overshoot + 2 * BLUR for x in (best, kept))
        if (was_calm, -kept.error) > (is_calm, -0.999 * best.error):
            best = kept
        return self._judged(design.form, best, found.ms, design.max_sensitivity, eased=True)

    def rules(self) -> list[Design]:
        found, ruled = [], self._nominal[0]
        hold = self.feedback["PI"].setup.form.sampling.dead_time
        for name, pid in classical_rules(ruled._replace(delay=ruled.delay + hold)):
            if (form := "PID" if pid.kd else "PI") in self.feedback:
                feedback = self.plain(form)
                filter = pid.filter if "filter" in self.free else feedback.setup.form.filter
                gains = [*pid.gains, filter] if pid.kd and filter else [*pid.gains]
                ms = feedback.robustness(USUAL_MS, gains).figure(gains)
                steps = self._shaped(form, gains) if ms < _RINGING else self._as_it_is(form, gains)
                found.append(self._judged(form, steps, ms, None, rule=name))
        return found

    def _brief(
        self, form: str, gains: Gains, scenarios: Sequence[Scenario]
    ) -> tuple[Scenario, ...]:
        horizon = self.feedback[form].brief(gains)
        return tuple(replace(scenario, horizon=horizon) for scenario in scenarios)

    def _as_it_is(self, form: str, gains: Gains) -> Steps:
        steps = self._brief(form, gains, self.trials.steps)
        return Steps(self.feedback[form].pid(gains), steps, math.inf, math.inf, True)

    def _shaped(self, form: str, gains: Gains, overshoot: float | None = None) -> Steps:
        feedback, (pid, steps, *_) = self.feedback[form], self._as_it_is(form, gains)
        times = feedback.tracking_times(gains)
        limit = self.max_overshoot if overshoot is None else overshoot
        return shaped(feedback.cost, pid, steps, self.free, times, limit)

    def load_iae(self, form: str, pid: PID) -> float:
        loads = self._brief(form, _with_filter(pid), self.trials.loads)
        return sum(whole_iae(self.feedback[form].cost, pid, load) for load in loads)

    def _judged(
        self,
        form: str,
        steps: Steps,
        ms: float,
        limit: float | None,
        rule: str | None = None,
        eased: bool = False,
    ) -> Design:
        feedback, pid = self.feedback[form], steps.pid
        loads, iae = self._brief(form, _with_filter(pid), self.trials.loads), math.inf
        if ms < math.inf:
            iae = self.load_iae(form, pid)
            loads = tuple(lasting(feedback.cost, pid, load)[0] for load in loads)
        pairs = zip(map(tidy, steps.scenarios + loads), feedback.setup.scenarios, strict=True)
        scenarios = [
            max(pair, key=lambda s: s.end) if self._shortest else pair[0] for pair in pairs
        ]
        setup = replace(feedback.setup, form=pid, scenarios=tuple(scenarios))
        place = self.span, self.trials.setpoint
        return Design(form, pid, ms, iae, limit, rule, eased, setup, *place)


def _with_filter(pid: PID) -> Gains:
    return [*pid.gains, pid.filter] if pid.filter else pid.gains


def _first(rows: Iterator[int]) -> list[int]:
    return list(itertools.islice(rows, 1))
