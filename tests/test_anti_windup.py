"""clamp, freeze and none, against the sampled law's definition run by small Euler steps."""

import math

import numba
import numpy as np
import pytest
from effort import seeds

import pwlsym
from pwlsym import PID, InputError, Plant

LAWS = ("clamp", "freeze", "none")


@numba.njit
def phi(gains, edge, y):
    return gains[0] * min(y, edge) + gains[1] * max(y - edge, 0.0)


@numba.njit
def euler(law, gains, edge, form, plant, task, every, dt):
    """ITAE and IAE for x' = (w − x − kink·|x − 0.4|)/lag, z' = x − z and y = z + lead·x + d·w.

    The controller runs at `every` steps. The loop starts from x = z = 0.
    """
    (filter, b, c, low, high), (lag, kink, lead, d, delay), (r, load, onset, end) = (
        form,
        plant,
        task,
    )
    x = z = itae = iae = slope = 0.0
    total, last, h = (
        -(b - 1) * phi(gains[0], edge, 0.0),
        (c - 1) * phi(gains[2], edge, 0.0),
        every * dt,
    )
    u = held = min(max(0.0, low), high)
    sent = np.full(round(delay / dt) + 1, u)
    for k in range(round(end / dt)):
        extra = load * (k >= round(onset / dt))
        if k % every == 0:
            y = z + lead * x + d * (held + extra)
            now = c * phi(gains[2], edge, r) - phi(gains[2], edge, y)
            slope, last = (filter * slope + now - last) / (filter + h), now
            v = b * phi(gains[0], edge, r) - phi(gains[0], edge, y) + total + slope
            u, growth = (
                min(max(v, low), high),
                h * (phi(gains[1], edge, r) - phi(gains[1], edge, y)),
            )
            if law == 0:
                total = min(max(total + growth, low), high)
            elif law == 2 or not ((v > high and growth > 0) or (v < low and growth < 0)):
                total += growth
        sent[k % len(sent)] = u
        held = sent[(k + 1) % len(sent)]
        error = abs(r - (z + lead * x + d * (held + extra)))
        itae, iae = itae + (k + 0.5) * dt * error * dt, iae + error * dt
        x, z = x + dt * (held + extra - x - kink * (abs(x - 0.4) - 0.4)) / lag, z + dt * (x - z)
    return itae, iae


def random_case(seed):
    rng = np.random.default_rng([seed, 22])

    def perhaps(value, chance=0.5):
        return round(float(value), 2) * bool(rng.random() < chance)

    law, sign = LAWS[seed % 5 % 3 if seed % 5 < 3 else seed % 2], rng.choice([1, -1])
    delay, period = perhaps(rng.uniform(0.1, 0.4), 0.4), perhaps(0.1, 0.25) or None
    plant = 2.0, perhaps(0.4), perhaps(0.5), 0.0 if delay else perhaps(0.03, 0.3), delay
    gains = rng.uniform([1.5, 0.8, 0.1], [4, 2, 0.5], (2, 3)).T.round(2) * [[1], [1], [perhaps(1)]]
    zones = [0.5 * sign] if rng.random() < 0.35 else None
    gains = gains if zones else gains[:, [0, 0]]
    b, c = 1.0 if law == "clamp" else 1 - perhaps(0.4), perhaps(1)
    limits = sorted(sign * np.array([-perhaps(0.2), rng.uniform(1.0, 1.5)]))
    pid = PID(*(gains if zones else gains[:, 0]), 0.1, b, c, limits, None, period, None, zones, law)
    task = {"setpoint": 0.9 * sign, "load": perhaps(0.5 * sign), "load_time": 12, "horizon": 30}
    return plant, pid, task, gains


def plant_of(lag, kink, lead, d, delay):
    rates = f"{lag}*x' = u - x - {kink}*(abs(x - 0.4) - 0.4); z' = x - z"
    return Plant(f"{rates}; y = z + {lead}*x + {d}*u", delay=delay)


@pytest.mark.parametrize("seed", seeds(45))
def test_random_loops(seed):
    numbers, pid, task, gains = random_case(seed)
    plant, edge = plant_of(*numbers), (pid.zones or [0.0])[0]
    model = plant.approximate({"x": (-1.6, 2.4), "z": (-2, 2)}, {"x": 2})  # a knot on the kink
    walked, solved = (pwlsym.step_response(system, pid, **task) for system in (model, plant))
    assert walked.integrals == pytest.approx(solved.integrals, rel=2e-6, abs=1e-8)

    def stepped(dt):
        form, every = (
            (0.1, pid.p_weight, pid.d_weight, *pid.limits),
            round((pid.sample_time or dt) / dt),
        )
        loop = gains, edge, form, numbers, tuple(map(float, task.values()))
        return np.array(euler(LAWS.index(pid.anti_windup), *loop, every, dt))

    assert (walked.itae, walked.iae) == pytest.approx(2 * stepped(1e-5) - stepped(2e-5), rel=2e-4)
    form = {name: getattr(pid, name) for name in pwlsym.loop.controller.FORM}
    assert pwlsym.compile_cost(model, alpha=0, **form, **task)(pid) == pytest.approx(walked.itae)


def test_freeze_slides_along_the_limit():
    """v = 2·e + I meets 1 at e = 0.5, and stays there until 3·e no longer makes up for 2·y'."""
    plant, pid = Plant("10*y' + y = 2*u"), PID(2, 3, limits=(0, 1), anti_windup="freeze")
    first = -10 * math.log(1 - 1 / 2)
    last = -10 * math.log(1 - (4.5 - 0.4) / (3 - 0.2) / 2)
    times = np.linspace(first, last, 9)
    for system in (plant, plant.approximate()):
        response = pwlsym.step_response(system, pid, setpoint=1.5, horizon=60)
        assert response(times) == pytest.approx(2 - 2 * np.exp(-times / 10), abs=1e-7)
        assert response.run.demand(times[1:-1]) == pytest.approx(1, abs=1e-7)
        assert response.run.demand(last + 0.1) < 1 - 1e-4


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("period", [None, 0.5])
def test_an_unreachable_setpoint_is_held_at_the_limit(law, period):
    plant, pid = (
        Plant("10*y' + y = 2*u"),
        PID(0.5, 0.3, limits=(0, 1), sample_time=period, anti_windup=law),
    )
    for system in (plant, plant.approximate()):
        response = pwlsym.step_response(system, pid, setpoint=3, horizon=100)
        assert (response.stable, response.info.steady_state_value) == (True, pytest.approx(2))


@pytest.mark.parametrize("law", LAWS[:2])
def test_a_loop_that_comes_to_rest_on_its_limit(law):
    """The tank needs no inflow at rest, so I and v end exactly on the lower limit."""
    plant, pid = Plant("h' = u - 0.2*(h - 1)"), PID(2, 1, limits=(0, 1), anti_windup=law)
    task = {"initial": 2, "setpoint": 1, "horizon": 200}
    walked, solved = (pwlsym.step_response(x, pid, **task) for x in (plant.approximate(), plant))
    assert (walked.iae, solved.iae) == pytest.approx((5, 5), rel=1e-6)  # it drains freely


def test_settings_that_a_law_rules_out():
    with pytest.raises(InputError, match="anti_windup = clamp has a fixed p_weight of 1"):
        PID(1, 1, p_weight=0.5, anti_windup="clamp")
    with pytest.raises(InputError, match="anti_windup = freeze has no tracking_time"):
        PID(1, 1, tracking_time=1, anti_windup="freeze")
    with pytest.raises(InputError, match="Did you mean 'clamp'"):
        PID(1, 1, anti_windup="clamping")
    with pytest.raises(InputError, match="cmsis has a fixed anti_windup of none"):
        PID(1, 1, device="cmsis", anti_windup="clamp")
    with pytest.raises(InputError, match="anti_windup of clamp or freeze"):
        pwlsym.switched_response(
            Plant("y' = u").approximate(), PID(1, 1, limits=(0, 1), anti_windup="clamp")
        )


@pytest.mark.parametrize("law", LAWS)
def test_the_exported_code_runs_the_law(law):
    pid = PID(2, 3, 0.2, filter=0.3, limits=(0, 1), sample_time=0.5, anti_windup=law)
    response = pwlsym.step_response(Plant("10*y' + y = 2*u"), pid, setpoint=1.5, horizon=60)
    exec(pwlsym.export_controller(pid, "python").text, namespace := {})
    controller, outputs = namespace["PID"](0, 0), [0.0]
    for _ in range(119):
        u = controller.step(1.5, outputs[-1])
        outputs.append(2 * u + (outputs[-1] - 2 * u) * math.exp(-0.05))
    assert response(0.5 * np.arange(120)) == pytest.approx(outputs, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_every_command_serves_the_law(cli, tmp_path, law):
    loop = ("exp(-s)/(10s + 1)", "--limits", "0,1.3", "--anti-windup", law)
    designed = cli("design", *loop, "--sample-time", 0.2, "-o", "chosen.toml", "--json").json
    assert designed["controller"]["anti_windup"] == law
    assert designed["controller"]["tracking_time"] is None
    assert cli("simulate", "chosen.toml", "--json").json["controller"] == designed["controller"]
    assert cli("tune", *loop, "--kd", 0, "--json").json["controller"]["anti_windup"] == law
    equations = cli("derive", "chosen.toml", "--json").json["sampled"]["difference_equations"]
    assert ("> 0" in equations[-1], "clip" in equations[-1]) == (law == "freeze", law == "clamp")
    assert "pid_step" in cli("export", "chosen.toml", "--to", "c").out
    block = {"clamp": "limit", "freeze": "clamping", "none": "none"}[law]
    assert (
        block
        in cli("export", "chosen.toml", "--to", "simulink", "--json").json["numbers"]["anti-windup"]
    )
    verdict = cli("certify", *loop, "--kp", 2, "--ki", 0.2, "--json").json
    assert (law in verdict["reason"]) if law != "none" else verdict["certified"]
    assert cli("report", "chosen.toml", "-o", "page.html").code == 0
    assert f"anti_windup = {law}" in (tmp_path / "page.html").read_text("utf-8")


def test_a_tracking_time_that_design_chose_yields_to_another_law(cli, tmp_path):
    text = (
        '[plant]\nequation = "10*y\' + y = 2*u"\n[design]\nchose = ["tracking_time", "p_weight"]\n'
    )
    text += "[controller]\nkp = 2\nki = 3\nlimits = [0, 1]\ntracking_time = 2\np_weight = 0.5\n"
    (tmp_path / "chosen.toml").write_text(text)
    run = cli("simulate", "chosen.toml", "--anti-windup", "clamp", "--json")
    assert (run.json["controller"]["p_weight"], "left out" in run.err) == (1, True)
