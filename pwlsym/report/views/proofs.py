"""What is proved or estimated: certificates, error bounds and convergence."""

from dataclasses import fields

import numpy as np

from pwlsym.proof.bounds import Bounds, Convergence, Gronwall
from pwlsym.proof.certificate.claim import Lyapunov
from pwlsym.report import facts as describe
from pwlsym.report import wording
from pwlsym.report.facts import Facts
from pwlsym.report.view import Labelled, Part, Table, View
from pwlsym.report.views.inputs import zone_tables
from pwlsym.report.wording import number

_GRONWALL_ROWS = 5


def certificate_parts(facts: Facts) -> list[Part]:
    """What `certify` prints."""
    loop = [wording.plant_row(facts), *wording.controller_rows(facts)]
    verdict = [["Verdict", f"{facts['verdict']}: {facts['reason']}"]]
    parts: list[Part] = [Labelled(loop + verdict)]
    if zones := zone_tables(facts):
        parts = [Labelled(loop), *zones, Labelled(verdict)]
    if facts["lyapunov"]:
        parts += _proof_parts(facts["lyapunov"], facts)
    elif facts["local"]:
        parts += _proof_parts(facts["local"], facts, "A smaller region is proved:")
    if facts["defaults"]:
        parts.append(Labelled(wording.defaults_rows(facts["defaults"])))
    return parts


def _proof_parts(proof: Facts, loop: Facts, title: str = "") -> list[Part]:
    matrix = Table(["P", *proof["states"]], wording.matrix_rows(proof))
    return [Labelled(wording.lyapunov_rows(proof, loop), title=title), matrix]


def lyapunov_view(proof: Lyapunov) -> View:
    loop = describe.of_plant(proof.model.plant) | describe.of_controller(proof.pid)
    return View(_proof_parts(describe.of_lyapunov(proof), loop))


def _basis(is_proved: bool) -> str:
    return "proved" if is_proved else "sampled"


def bounds_view(bounds: Bounds) -> View:
    named = {field.name: getattr(bounds, field.name) for field in fields(bounds) if field.repr}
    rows = [[name, number(float(x.value)), _basis(x.proved)] for name, x in named.items()]
    return View([Table(["Bound", "value", "basis"], rows)])


def gronwall_view(gap: Gronwall) -> View:
    """A few evenly spaced times."""
    picks = np.linspace(0, len(gap.time) - 1, _GRONWALL_ROWS).round().astype(int)
    rows = [[number(x[i], 4) for x in (gap.time, gap.bound, gap.observed)] for i in picks]
    return View([Table(["time", f"bound ({_basis(gap.proved)})", "observed gap"], rows)])


def convergence_view(study: Convergence) -> View:
    errors = zip(study.segments, study.model_errors, study.response_errors, strict=True)
    rows = [[number(x, 4) for x in row] for row in errors]
    rows.append(["order", number(study.model_order, 3), number(study.response_order, 3)])
    return View([Table(["segments", "model error", "response error"], rows, chosen=len(rows) - 1)])
