"""Which design to install, and why."""

import math
from collections.abc import Mapping

from pwlsym._checks import round_figure
from pwlsym._errors import NoSolutionError
from pwlsym.loop.trials import Trials
from pwlsym.tuning.design.designer import Designer
from pwlsym.tuning.design.feedback import USUAL_MS
from pwlsym.tuning.design.result import Choice, Design
from pwlsym.tuning.design.setpoint import LITTLE
from pwlsym.tuning.design.specified import is_specified, meet_specifications
from pwlsym.tuning.settings import SearchSettings

CLEARLY_BETTER = 0.3
"""A PID is worth its noise if it cuts the PI's load IAE by this share."""
_RESTLESS = 5.0
"""The overshoot, in percent, from which on a calmer step is looked for."""
_CALM = 1.1
"""The factor on the load IAE that a calm step is worth."""
_BOUNDS = ("max_noise_gain", "response_time")


def aims_at_loads(settings: SearchSettings, trials: Trials) -> bool:
    """Whether the usual design is tried first. For a setpoint that moves it always is, since the
    slowest one that settles in time would follow it badly."""
    moves = any(step.moves for step in trials.steps)
    return settings.allows_integral and (moves or not is_specified(settings))


def recommend(designer: Designer) -> Choice | None:
    """None if the specifications cannot all be met."""
    if aims_at_loads(designer.spec.settings, designer.spec.trials):
        choice = _for_loads(designer)
        if all(bound.met for bound in choice.design.specifications):
            return choice
    return meet_specifications(designer)


def _for_loads(designer: Designer) -> Choice:
    """The least load IAE at the usual Ms, in the form that is worth its noise."""
    level, warnings = designer.spec.settings.max_sensitivity or USUAL_MS, []
    rivals = designer.each_form(level)
    if not rivals:
        given = [key for key in _BOUNDS if key in designer.spec.settings.bounds]
        least = _least_ms(designer, level, given)
        # At the least Ms itself no integral action is left.
        for spare in (1.05, 1.1, 1.2, 1.5):
            level = math.ceil(20 * spare * least) / 20
            level = min(level, 2.0) if 1.02 * least < 2 else level
            if rivals := designer.each_form(level):
                break
        else:
            raise NoSolutionError("no robust gains found: give a max_sensitivity, such as 5")
        verdict = "fragile" if level > 2 else "less robust than usual"
        bounds = f" with this {' and '.join(given)}" if given else ""
        warnings.append(
            f"this plant does not allow Ms {USUAL_MS}{bounds}: the"
            f" least found is {least:.3g}, so the design has Ms {level:g} and is {verdict}"
        )
    best, reason = _choose_form(designer, {rival.form: rival for rival in rivals})
    if _stalls(best) and (higher := _ms_that_arrives(designer, level)):
        cause = f"at Ms {level:g} the gains are too low to get into {best.pid.device}'s PID range"
        if designer.spec.settings.max_sensitivity:
            warnings.append(f"{cause} and stay there: give --max-sensitivity {higher:g}")
        else:
            warnings.append(f"{cause} and stay there, so the design has Ms {higher:g}")
            level, rivals = higher, designer.each_form(higher)
            best, reason = _choose_form(designer, {rival.form: rival for rival in rivals})
    best, reason = _calm(designer, best, rivals[0]) or (best, reason)
    limit = designer.max_overshoot
    if not _settles_within(best, limit):
        warnings.append(
            f"no design at Ms {level:g} was found that settles with at most {limit:g}% overshoot"
        )
    return Choice(best, tuple(rivals), reason, tuple(warnings))


def _stalls(design: Design) -> bool:
    reach = design.pid.hardware.functional_range
    return reach < math.inf and any(r.run.stalls(reach) for r in design.steps.model)


def _ms_that_arrives(designer: Designer, level: float) -> float | None:
    """The first Ms above this one at which some form does not stall."""
    higher = (ms for ms in (1.6, 1.8, 2.0, 2.5) if ms > level)
    return next((ms for ms in higher if not all(map(_stalls, designer.each_form(ms)))), None)


def _least_ms(designer: Designer, level: float, given: list[str]) -> float:
    """The least Ms within the `given` bounds. Raise if it is inf, or the user's bound is missed."""
    found = (designer.best(form, level) for form in designer.feedback)
    least = min((x.ms for x in found if x), default=math.inf)
    if least < math.inf and not designer.spec.settings.max_sensitivity:
        return least
    remedies = [f"ease {key}" for key in given]
    if "PID" not in designer.feedback:
        remedies.append("allow derivative action")
    if math.isinf(least):
        if designer.plant.terms:
            remedies.append("narrow operating_range")
        remedies.append("use another sensor, actuator or kind of controller")
        raise NoSolutionError(
            f"no {' or '.join(designer.feedback)} was found that is stable over the whole operating"
            f" range: {', or '.join(remedies)}"
        )
    error = NoSolutionError(
        f"no gains meet max_sensitivity = {level:g}. The best Ms reached is {least:.4g}: "
        + ", or ".join(["raise the limit or leave it out", *remedies])
    )
    error.best_ms = least
    raise error


def _settles_within(design: Design, limit: float) -> bool:
    offsets = (
        abs(r.info.steady_state_value - r.scenario.setpoint) / r.scenario.travel
        for r in design.steps.plant
    )
    if design.hunts:  # lower gains would not end that, and it gets a warning of its own
        return design.overshoot <= limit or math.isnan(design.settling_time)
    return design.overshoot <= limit and design.settling_time < math.inf and max(offsets) < 1e-3


def _ease_overshoot(designer: Designer, design: Design) -> Design:
    """The model is held to less overshoot for as long as the plant has too much."""
    limit, best = designer.max_overshoot, design
    if _stalls(design):
        return design  # that takes more gain, not less
    for share in (0.95, 0.7, 0.2) if limit else (1,):
        if _settles_within(best, limit) or not (eased := designer.ease(design, share * limit)):
            break
        best = eased
    return best


def _calm(designer: Designer, design: Design, pi: Design) -> tuple[Design, str] | None:
    """A PID that overshoots, and so settles later than the PI, gives up a little load IAE for a
    calm step. A bound on Ms or the overshoot that is given asks for the least IAE within it."""
    asked = designer.spec.settings
    if asked.max_sensitivity or asked.max_overshoot is not None or design.form == pi.form:
        return None
    if not (design.overshoot > _RESTLESS and design.settling_time > pi.settling_time):
        return None
    calm = designer.ease(design, LITTLE)
    if not (calm and calm.settling_time < pi.settling_time and _settles_within(calm, 2 * LITTLE)):
        return None
    form, reason = _leader(designer, {"PI": pi, "PID": calm}, set())
    return (calm, reason) if form == "PID" and calm.load_iae < _CALM * design.load_iae else None


def _choose_form(designer: Designer, rivals: dict[str, Design]) -> tuple[Design, str]:
    """Easing takes time and never helps a form to win, so only the one in the lead is eased."""
    lost: set[str] = set()
    for _ in range(3):
        form, reason = _leader(designer, rivals, lost)
        if not rivals[form].eased and form not in lost:
            rivals[form] = _ease_overshoot(designer, rivals[form])
        if not _settles_within(rivals[form], designer.max_overshoot):
            lost.add(form)
    return rivals[form], reason


def _leader(designer: Designer, rivals: Mapping[str, Design], lost: set[str]) -> tuple[str, str]:
    """The better form, and why. The forms that are `lost` overshoot too much."""
    for form, other in (("PI", "PID"), ("PID", "PI")):
        if other not in designer.feedback:
            return form, "the problem rules out derivative action, by kd or filter = 0"
        if other not in rivals:
            return form, f"no {other} was found that is as robust"
    for form, other in (("PI", "PID"), ("PID", "PI")):
        if lost == {other}:
            return form, f"no {other} was found that keeps the overshoot down"
    pi, pid = rivals["PI"], rivals["PID"]
    if designer.is_at_top_speed(pi):
        return "PI", "a PI already reaches the response time, so it needs no derivative"
    gain = max(1 - pid.load_iae / pi.load_iae, 0)
    if gain < CLEARLY_BETTER:
        return "PI", f"a PID would cut the load IAE by only {gain:.0%}"
    reason = f"it has {min(gain, 0.99):.0%} less load IAE than the PI"
    if pi.noise_gain:
        reason += f", for {round_figure(pid.noise_gain / pi.noise_gain):g} times the noise gain"
    return "PID", reason
