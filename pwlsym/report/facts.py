"""Results as plain dictionaries. The JSON output is these, and text and HTML are made from them."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from pwlsym import __version__
from pwlsym._errors import NoSolutionError
from pwlsym.approximation.model import Model
from pwlsym.loop.controller import GAINS, PID, Zone
from pwlsym.loop.cost_terms import INTEGRALS, WEIGHTED
from pwlsym.loop.scenario import Scenario
from pwlsym.plant.labels import Labels
from pwlsym.plant.plant import Plant
from pwlsym.proof.certificate.claim import Certificate, Lyapunov
from pwlsym.proof.certificate.course import is_plain_step
from pwlsym.response.response import Response
from pwlsym.robustness.margins import Margins
from pwlsym.robustness.simulation import Simulation, total
from pwlsym.tuning.result import TuneResult

Facts = dict[str, Any]


def to_json(facts: Facts) -> str:
    """Strict JSON: what is infinite or undefined becomes null."""
    return json.dumps(_plain(facts), indent=1, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def attributes(item: object, *names: str) -> Facts:
    return {name: getattr(item, name) for name in names}


def of_pid(pid: PID, plant: Plant) -> Facts:
    return of_controller(pid) | {"in_seconds": _in_seconds(pid, plant.labels)}


def of_controller(pid: PID) -> Facts:
    """What is known of a PID without its plant."""
    form = {key.name: getattr(pid, key.name) for key in fields(pid) if key.name not in GAINS}
    return {
        "gains": dict(zip(GAINS, pid.gains, strict=True)),
        "standard": pid.standard._asdict() if pid.standard else None,
        "controller": form,
        "schedule": [of_zone(zone) for zone in pid.in_zones] if pid.zones else None,
        "noise_gain": pid.noise_gain,
    }


def of_zone(zone: Zone) -> Facts:
    return {"low": zone.low, "high": zone.high, **dict(zip(GAINS, zone.pid.gains, strict=True))}


def _in_seconds(pid: PID, labels: Labels) -> Facts | None:
    """The settings in seconds; None if the plant's unit of time is not known."""
    if not labels.time_unit:
        return None
    names = [*GAINS, "filter", "tracking_time"]
    if pid.sample_time:
        names.append("sample_time")
    if pid.feedforward:
        names.append("feedforward")
    return attributes(pid.in_time_unit(labels.seconds), *names)


def of_plant(plant: Plant) -> Facts:
    return {
        "equation": str(plant),
        "equations": str(plant).split("; "),
        "input": plant.input,
        "output": plant.output,
        "states": list(map(str, plant.states)),
        "labels": asdict(plant.labels),
    }


def of_grid(model: Model) -> Facts:
    names = list(map(str, model.plant.coordinates))
    return {
        "domain": model.domain,
        "segments": model.segments,
        "cells": model.cell_count,
        "coordinates": names,
        "cut": [names[k] for k in sorted(model.cut_axes)],
    }


def of_scenario(scenario: Scenario) -> Facts:
    return attributes(scenario, *(key.name for key in fields(Scenario)), "start")


def _of_simulation(simulation: Simulation) -> Facts:
    setup = simulation.setup
    pairs = zip(simulation.model, simulation.plant, strict=True)
    return {
        "version": __version__,
        **of_plant(setup.plant),
        "approximation": of_grid(setup.model),
        **of_pid(simulation.pid, setup.plant),
        "weights": setup.weights,
        "model": _of_responses(simulation.model),
        "plant": _of_responses(simulation.plant),
        "scenarios": [
            of_scenario(model.scenario) | {"model": of_response(model), "plant": of_response(plant)}
            for model, plant in pairs
        ],
        "margins": _of_margins(simulation.margins) | {"range": simulation.operating_range},
        "defaults": setup.chosen,
        "warnings": simulation.warnings,
    }


def of_specifications(owner: Any) -> Facts:
    return {"specifications": [bound._asdict() for bound in owner.specifications]}


def of_refusal(error: NoSolutionError) -> Facts:
    return {"error": str(error), "best_ms": error.best_ms, **of_specifications(error)}


def of_result(result: TuneResult | Simulation) -> Facts:
    if isinstance(result, Simulation):
        return _of_simulation(result)
    improved = np.flatnonzero(result.history < np.r_[np.inf, result.history[:-1]])
    search = {
        "evaluations": len(result.history),
        "history": [[int(i) + 1, result.history[i]] for i in improved],
        "ms": result.ms,
    }
    return _of_simulation(result.simulation) | {
        "search": search,
        **of_specifications(result),
        "zoning": result.zoning and result.zoning._asdict() | _of_rivals(result),
        "defaults": result.defaults,
        "warnings": result.warnings,
    }


def _of_rivals(result: TuneResult) -> Facts:
    """What a tuned schedule is compared with, and checked on."""
    single, steps = result.single, result.across.plant if result.across else ()
    return {
        "single": single and of_pid(single.pid, single.model.plant) | {"cost": single.cost},
        "steps": [of_scenario(x.scenario) | {"plant": of_response(x)} for x in steps],
    }


def of_response(response: Response) -> Facts:
    names = ["cost", *INTEGRALS, "initial_jump", "initial_slope", "impulse", "peak_control"]
    names += ["time_saturated", "status", "stable", "extrapolated", "peak_error"]
    friction = {
        "sticks": [stick._asdict() for stick in response.sticks],
        "hunting": response.hunting and response.hunting._asdict(),
    }
    return attributes(response, *names) | asdict(response.info) | friction


def _of_responses(responses: Sequence[Response]) -> Facts:
    """The first scenario's figures, with the cost and the integrals summed over all."""
    sums = {name: total(responses, name) for name in ("cost", *INTEGRALS)}
    return of_response(responses[0]) | sums


def _of_margins(margins: Sequence[Margins]) -> Facts:
    names = [field.name for field in fields(Margins) if field.repr]
    gain_margins = (m.gain_margin for m in margins)
    return {
        "stable": all(m.stable for m in margins),
        "ms": max(m.ms for m in margins),
        "mt": max(m.mt for m in margins),
        "gain_margin": min(gain_margins, key=lambda x: abs(math.log(x or 1e-300))),
        "phase_margin": min((m.phase_margin for m in margins), key=abs),
        "cells": [attributes(m, *names) for m in margins],
    }


def of_certificate(certificate: Certificate) -> Facts:
    proof = certificate.lyapunov
    return {
        **attributes(certificate, "certified", "verdict", "reason"),
        "proved": {"model": proof is not None, "plant": proof is not None and proof.covers_plant},
        "lyapunov": proof and of_lyapunov(proof),
        "local": certificate.local and of_lyapunov(certificate.local),
    }


def of_certified_loop(certificate: Certificate) -> Facts:
    """The certificate with its loop. The cost's weights have no bearing on a proof."""
    plant, chosen = certificate.setup.plant, certificate.setup.chosen
    return {
        **of_certificate(certificate),
        **of_plant(plant),
        **of_pid(certificate.pid, plant),
        "defaults": {name: value for name, value in chosen.items() if name not in WEIGHTED},
        "warnings": plant.warnings,
    }


def of_lyapunov(proof: Lyapunov) -> Facts:
    return {
        "states": proof.states,
        "matrix": [[str(entry) for entry in row] for row in proof.matrix],
        "history": list(map(str, proof.history)) if proof.scope.moments else None,
        "least_share": float(proof.scope.least_share),
        "decay_rate": float(proof.decay_rate),
        "coordinates": list(map(str, proof.model.plant.coordinates)),
        "domain": proof.model.domain,
        "outputs": proof.scope.outputs if any(map(math.isfinite, proof.scope.outputs)) else None,
        "covers_plant": proof.covers_plant,
        "regions": [
            {"setpoint": region.scenario.setpoint, "level": float(region.level)}
            | {"start_examined": is_plain_step(region.scenario, proof.pid)}
            | attributes(region, "output_range", "starts_inside", "reached_at")
            for region in proof.regions
        ],
    }
