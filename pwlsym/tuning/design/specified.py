"""The simplest design that meets the specifications, or which of them conflict."""

import math
from dataclasses import replace
from typing import Any

from pwlsym._errors import NoSolutionError
from pwlsym.loop.controller import PID
from pwlsym.tuning.design.designer import USUAL_OVERSHOOT, Designer
from pwlsym.tuning.design.feedback import USUAL_MS
from pwlsym.tuning.design.joint_search import JointSearch
from pwlsym.tuning.design.result import Choice, Design
from pwlsym.tuning.design.setpoint import LITTLE
from pwlsym.tuning.settings import MARGINS, SPEEDS, SearchSettings
from pwlsym.tuning.specifications import TITLES, Specification

_LEVELS = (USUAL_MS, 1.7, 2.0)
_CLEARLY_SOONER = 0.7
_BISECTIONS = 9


def is_specified(settings: SearchSettings) -> bool:
    """Whether a speed or a margin is asked for."""
    return any(key in settings.bounds for key in (*SPEEDS, *MARGINS))


def _forms(designer: Designer) -> list[str]:
    """The simplest first."""
    if designer.spec.settings.allows_integral:
        return list(designer.feedback)
    return [form.replace("I", "") for form in designer.feedback]


def _bounds(designer: Designer, form: str, level: float, *, calm: bool) -> SearchSettings:
    """The user's bounds with the default ones. That on the overshoot comes only if `calm`."""
    given, overshoot = designer.spec.settings, USUAL_OVERSHOOT if "I" in form else LITTLE
    defaults: dict[str, Any] = {"max_sensitivity": level}
    if calm and given.max_overshoot is None:
        defaults["max_overshoot"] = overshoot
    if not given.speed:
        defaults["response_time"] = designer.feedback_of(form).spec.settings.response_time
    return replace(given, **defaults)


def best_of_form(designer: Designer, form: str, level: float) -> Design | None:
    search = JointSearch(designer, form, _bounds(designer, form, level, calm=True))
    if (design := search.find()) or "I" in form or not designer.is_unstable:
        return design
    # Without ki, an unstable plant comes to rest beyond its setpoint.
    return JointSearch(designer, form, _bounds(designer, form, level, calm=False)).find()


def _last_resort(designer: Designer, form: str, **changes: Any) -> JointSearch:
    level = designer.spec.settings.max_sensitivity or _LEVELS[-1]
    bounds = replace(_bounds(designer, form, level, calm=False), **changes)
    return JointSearch(designer, form, bounds, is_last_resort=True)


def meet_specifications(designer: Designer) -> Choice | None:
    """The choice at the least Ms that will do. Default bounds yield to the user's in the end."""
    asked, forms, hint = designer.spec.settings.max_sensitivity, _forms(designer), None
    for level in (asked,) if asked else _LEVELS:
        rivals = [x for form in forms if (x := best_of_form(designer, form, level))]
        if rivals:
            return _choose(designer, rivals)
        hint = hint or _last_resort(designer, forms[-1]).first_admissible()
        if hint is None:
            break
    hints = {forms[-1]: hint}
    rivals = [x for form in forms if (x := _last_resort(designer, form).find(hints.get(form)))]
    return _choose(designer, rivals) if rivals else None


def _choose(designer: Designer, rivals: list[Design]) -> Choice:
    settings, forms, best, warnings = designer.spec.settings, _forms(designer), rivals[0], []
    has_demands = is_specified(settings) or settings.allows_integral
    reason = "it is the simplest form that meets the specifications"
    if len(forms) == 1:
        reason = "the problem rules out derivative action, by kd or filter = 0"
    elif best.form != forms[0]:
        lack = "meets the specifications" if has_demands else "is as robust and calm"
        reason = f"no {forms[0]} was found that {lack}"
    elif not has_demands:
        best, reason = _p_or_pd(rivals)
    if not settings.max_sensitivity and best.ms > 1.001 * USUAL_MS:
        warnings.append(
            f"no design with Ms {USUAL_MS} was found that will do, so this one has Ms"
            f" {best.ms:.3g} and is less robust than usual"
        )
    if settings.max_overshoot is None and best.overshoot > USUAL_OVERSHOOT:
        warnings.append(f"the step overshoots by {best.overshoot:.3g}%")
    return Choice(best, tuple(rivals), reason, tuple(warnings))


def _p_or_pd(rivals: list[Design]) -> tuple[Design, str]:
    """The PD has to settle clearly sooner, or where the P does not settle, leave less offset."""
    p, pd = rivals[0], rivals[-1]
    if pd is p:
        return p, "no PD was found that is as robust and calm"
    figure, name = "settling_time", "settling time"
    if math.isnan(p.settling_time) or math.isnan(pd.settling_time):
        figure, name = "load_offset", "offset"
    share = getattr(pd, figure) / getattr(p, figure)
    if share < _CLEARLY_SOONER:
        return pd, f"it cuts the P controller's {name} by {min(1 - share, 0.99):.0%}"
    return p, f"a PD would cut the {name} by only {max(1 - share, 0):.0%}"


def conflict(designer: Designer) -> NoSolutionError:
    """The refusal, with the best figure for each bound that could give way to the others.

    If no single one can, the figures are those that each reaches alone.
    """
    settings, form = designer.spec.settings, _forms(designer)[-1]
    keys = [key for key in settings.bounds if key != "max_sensitivity"]
    alone = dict.fromkeys(keys)
    if not _last_resort(designer, form, **alone).first_admissible():
        keys = []
    found = _best_figures(designer, form, keys, {})
    condition = " if the others hold" if len(keys) > 1 else ""
    if not found:
        found = _best_figures(designer, form, keys, alone)
        found, condition = [x for x in found if not x.met] or found, " alone"
    level = settings.max_sensitivity or _LEVELS[-1]
    asked = " and ".join(f"{x.key} = {x.asked:g}" for x in found)
    best = [
        f"{x.key} can be {x.got:.3g}" if x.got < math.inf else f"{x.key} cannot be met"
        for x in found
    ]
    remedies = ["ask for less"] * bool(found) + ["raise max_sensitivity"]
    remedies += ["allow derivative action"] * ("D" not in form)
    remedies += ["allow integral action"] * bool(found and "I" not in form)
    remedies += ["widen the limits"] * bool(designer.setup.form.limits)
    text = f"no {form} was found with max_sensitivity = {level:g}"
    if found:
        text += f" that meets {asked}. At best{condition}, {'; '.join(best)}"
    error = NoSolutionError(f"{text}. To go on, {', or '.join(remedies)}.")
    error.specifications = tuple(found)
    return error


def _best_figures(
    designer: Designer, form: str, keys: list[str], dropped: dict[str, None]
) -> list[Specification]:
    found = []
    for key in keys:
        with designer.spec.limit(f"the best {TITLES[key]}", 2 / len(keys)):
            found.append(_best_figure(designer, form, key, dropped))
    return [figure for figure in found if figure]


def _best_figure(
    designer: Designer, form: str, key: str, dropped: dict[str, None]
) -> Specification | None:
    """By bisection on the bound. None if the other bounds cannot be met even without it."""

    def search(limit: float | None) -> JointSearch:
        return _last_resort(designer, form, **{**dropped, key: limit})

    def reached(search: JointSearch, pid: PID) -> Specification:
        return next(x for x in search.judge(pid).specifications if x.key == key)

    loose = search(None)
    if (pid := loose.first_admissible()) is None:
        return None
    best = reached(loose, pid)
    shift = 1.0 if key == "max_overshoot" else 0.0  # it may be 0
    near, far = best.asked, best.got if 0 <= best.got < math.inf else 1000 * best.asked
    for _ in range(0 if best.met else _BISECTIONS):
        trial = search(middle := math.sqrt((near + shift) * (far + shift)) - shift)
        if nearer := trial.first_admissible(pid):
            far, pid, loose = middle, nearer, trial
        else:
            near = middle
        if math.isclose(near + shift, far + shift, rel_tol=0.02):
            break
        if designer.spec.work.is_spent():
            break
    return reached(loose, pid)
