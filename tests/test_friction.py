import math
import pickle

import effort
import numpy as np
import pytest
import time_stepping
from time_stepping import Rig

import pwlsym
from pwlsym import PID, InputError, Plant, step_response
from pwlsym.loop.controller import FORM

SLIDE = "2*x'' + 3*x' + 1.5*sign(x') = u"
STICTION = "x'' + x' + (1 + 0.6*exp(-abs(x')/0.05))*sign(x') = u"


def on_both(plant, pid, **task):
    original = step_response(plant, pid, **task)
    return original, step_response(original.setup.model, pid, **task)


def draw(seed):
    """A rig, a PID, a task, a dead time and a feedforward. Every time is a multiple of 0.01."""
    rng = np.random.default_rng(seed)

    def pick(low, high):
        return round(float(rng.uniform(low, high)), 2)

    def has(share):
        return rng.random() < share

    rig = Rig(pick(0.5, 2), pick(1, 4), pick(0.2, 2))
    if has(0.25):
        rig = rig._replace(spring=pick(2, 8), other_friction=pick(0.1, 1))
    elif has(0.25):
        rig = rig._replace(measures_speed=True)
    elif has(0.4):
        rig = rig._replace(breakaway=pick(0, 0.5), gravity=pick(-1, 1))
    gains, form = np.array([pick(4, 12), pick(1, 8) * has(0.8), pick(1, 3)]), {}
    gains[2] *= 0.1 if rig.measures_speed else 1
    delay = pick(0.01, 0.06) * has(0.4)
    if has(0.5):
        form |= {"limits": (-pick(4, 8), pick(4, 8)), "tracking_time": pick(0.3, 2)}
        if gains[1] and has(0.5):
            form = {"limits": form["limits"], "anti_windup": str(rng.choice(["clamp", "freeze"]))}
    if has(0.4):
        form["sample_time"] = float(rng.choice([0.01, 0.02, 0.05]))
    is_ideal = not (form or delay) and has(0.6)
    form |= {"filter": 0 if is_ideal else pick(0.02, 0.1), "d_weight": pick(0, 1)}
    if "anti_windup" not in form and has(0.5):
        form["p_weight"] = pick(0.5, 1)
    if has(0.25):
        gains, form["zones"] = np.outer(gains, [1, pick(0.6, 1.5)]), [pick(0.2, 0.6)]

    task, feedforward = {"initial": 0, "horizon": 12, "setpoint": pick(0.7, 1.2)}, None
    if has(0.3):
        task |= {"setpoint_rate": pick(0.3, 2), "setpoint_acceleration": pick(0.5, 4)}
    elif has(0.45):
        times = np.cumsum([pick(0, 1), pick(0.5, 2), 0, pick(0.5, 2)]).round(2)
        task["profile"] = [(t, pick(-1, 1.5)) for t in times] + [(6, task["setpoint"])]
    if has(0.4):
        task |= {"load": pick(-2, 2), "load_time": pick(5, 9)}
    if has(0.5):
        a, b, c = pick(0, 1), pick(0, 2), pick(0, 1)
        form["feedforward"] = f"{a}*sign(r') + {b}*r' + {c}*r'' + cos(r) + abs(r - 0.5)/4"

        def feedforward(r, rate, bend):
            return a * np.sign(rate) + b * rate + c * bend + np.cos(r) + abs(r - 0.5) / 4

    return rig, pwlsym.PID(*gains.tolist(), **form), task, delay, feedforward


@pytest.mark.parametrize("seed", [1, 5, 9, 13, *map(effort.costly, range(14, 44))])
def test_random_loops_agree_with_time_stepping(seed):
    rig, pid, task, delay, feedforward = draw(seed)
    plant = Plant(rig.equations, delay=delay, output="x'" if rig.measures_speed else "x")
    original, model = on_both(plant, pid, **task)
    wanted = time_stepping.integrals(rig, pid, task, delay, feedforward)
    assert [original.itae, original.iae] == pytest.approx(wanted, 2e-5)
    is_exact = not (rig.breakaway or rig.gravity)
    assert model.itae == pytest.approx(original.itae, 1e-8 if is_exact else 1e-2)
    form = {name: getattr(pid, name) for name in FORM}
    assert pwlsym.compile_cost(model.system, alpha=0, **form, **task)(pid) == pytest.approx(
        model.itae, 1e-10
    )


@pytest.mark.parametrize(("metres", "seconds"), [(1, 1), (1e3, 1e-3), (1e-4, 3600)])
def test_a_spring_with_friction_loses_twice_its_band_in_each_swing(metres, seconds):
    # With a band of 0.12 the errors at the turns are 1, −0.76, 0.52, −0.28 and 0.04.
    plant = Plant(f"{seconds**2 / metres}*x'' + 0.12*sign(x') = u")
    task = {"setpoint": metres, "horizon": 20 * seconds}
    for response in on_both(plant, PID(1 / metres), **task):
        ((start, end, output, error),) = response.sticks
        assert (start / seconds, end / seconds) == pytest.approx((4 * math.pi, 20), 1e-7)
        assert (output / metres, error / metres) == pytest.approx((0.96, 0.04), 1e-7)
        assert response.stable
        assert response.info.steady_state_value == pytest.approx(0.96 * metres, 1e-7)
        assert "friction holds the loop" in response.warnings[0]


def test_the_integral_breaks_away_when_it_reaches_the_friction():
    for response in on_both(Plant(SLIDE), PID(1, 0.25), horizon=4):
        assert response.sticks[0] == pytest.approx((0, 2, 0, 1), abs=1e-7)


def test_a_speed_loop_holds_against_its_friction():
    motor = Plant(
        "0.01*w' = 0.05*i - 0.001*w - 0.02*sign(w); 0.001*i' = u - i - 0.05*w", output="w"
    )
    for response in on_both(motor, PID(0.5, 1), initial=30, setpoint=-50):
        assert response.stable
        assert not response.sticks
        assert response.course.start[-1] == pytest.approx(0.07 * 30 + 0.4)
        assert response.control[-1] == pytest.approx(-0.07 * 50 - 0.4, 1e-5)


@pytest.mark.parametrize(
    "equations",
    [
        "x'' + x' + 0.5*sign(x' - z') + 0.3*sign(x') = u;"
        " z'' + 0.5*z' + z + 0.2*sign(z') = 0.5*sign(x' - z')",
        "x'' + x + 0.1*x' + sign(x' - 0.5) = u",
        "x'' + x' + (0.5 + 0.2*abs(u))*sign(x') = u",
        "x'' + x' + max(sign(-2*x'), 0)*-0.7 = u",
        "x'' + x' + sign(x) = u",
    ],
)
def test_the_walk_and_the_validation_agree_on_other_jumps(equations):
    original, model = on_both(Plant(equations, output="x"), PID(5, 2, 1, 0.05), horizon=20)
    assert model.itae == pytest.approx(original.itae, 1e-7)
    assert np.array(model.sticks) == pytest.approx(np.array(original.sticks), abs=1e-6)


def test_cells_carry_their_side_and_margins_are_those_in_motion():
    model = Plant(SLIDE).approximate([(-1, 2), (-3, 3)])
    assert [float(cell.offset) for cell in model.cells] == [-0.75, 0.75]
    assert model(0, [-1, 0, 1]) == pytest.approx([-2.25, 0, 2.25])
    pid, smooth = PID(12, 9, 3, 0.05), Plant("2*x'' + 3*x' = u")
    assert pwlsym.margins(model.cells[0], pid).ms == pytest.approx(pwlsym.margins(smooth, pid).ms)
    assert pickle.loads(pickle.dumps(model))(0, 1) == 2.25


@pytest.mark.slow
def test_hunting_has_the_size_and_the_period_of_the_late_swings():
    pid = PID(6, 4, 2, 0.05, d_weight=0)
    hunting = step_response(Plant(STICTION), pid, horizon=30).hunting
    long = step_response(Plant(STICTION), pid, horizon=600)
    *_, first, second, third, _ = long.sticks
    assert hunting.period == pytest.approx(third.start - first.start, 0.02)
    assert hunting.amplitude == pytest.approx(abs(second.output - first.output) / 2, 0.02)
    assert not long.stable
    assert "hunt by ±0.05" in long.warnings[0]


def test_coulomb_friction_alone_does_not_hunt():
    for response in on_both(Plant(SLIDE), PID(12, 9, 3, 0.05), horizon=20):
        assert (response.hunting, response.stable) == (None, True)


def test_friction_with_the_wrong_sign_is_refused():
    with pytest.raises(InputError, match=r"not unique.*check the sign before sign\(x'\)"):
        step_response(Plant("x'' + x' - sign(x') = u"), [3, 1, 1])


@pytest.mark.parametrize("gains", [PID(0.5, 0.1), effort.costly(PID(3, 0, 1, 0.05))])
def test_endless_chatter_ends_with_a_status(gains):
    face = 0 if gains.ki else 1
    response = step_response(Plant(f"x'' + x' + sign(x - {face}) = u"), gains, horizon=40)
    assert (response.status, response.cost) == ("overrun", math.inf)
    assert "chatters" in response.warnings[0]


@pytest.mark.parametrize("equation", ["y' + y = u + sign(u)", "y' + sign(sin(y)) = u"])
def test_other_jumps_are_refused_with_the_rule(equation):
    with pytest.raises(InputError, match="A jump is exact where"):
        Plant(equation).approximate()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rig", "flags"),
    [
        (
            "V = 0.8*sgn(th') + 0.27*cos(th) + 0.53*th' + 0.00159*th''",
            "--input V --limits -12,12 --device wpilib --initial 0",
        ),
        (
            "th'' + 62.3*th' + 191.5*sign(th') = 305.4*u",
            "--limits -10,10 --setpoint 0.8727 --sample-time 0.001",
        ),
    ],
)
def test_a_design_ends_at_its_setpoint(cli, rig, flags):
    run = cli("design", rig, *flags.split(), "--out", "designed.toml", "--json")
    assert (run.code, run.json["warnings"], run.json["loads_in_motion"]) == (0, [], True)
    (response,) = pwlsym.load("designed.toml").simulate().plant
    late = response(np.linspace(0.8, 1, 50) * response.scenario.horizon)
    assert late == pytest.approx(response.scenario.setpoint, 0.02)


@pytest.mark.slow
def test_a_design_that_hunts_says_so_and_shows_the_pd(cli):
    run = cli("design", STICTION, "--sample-time", 0.01, "--limits", "-10,10", "--json")
    best = next(design for design in run.json["designs"] if design["recommended"])
    pd = next(design for design in run.json["designs"] if design["form"] == "PD")
    assert run.code == 0
    assert any("hunt by" in warning for warning in run.json["warnings"])
    assert best["plant"]["hunting"]["amplitude"] > 0
    assert (pd["plant"]["hunting"], pd["plant"]["stable"]) == (None, True)
    assert pd["band_of_rest"] == pytest.approx(np.array([-1.6, 1.6]) / pd["gains"]["kp"])


def test_tuning_with_friction_beats_gains_nearby():
    settings = {"filter": 0.05, "d_weight": 0, "horizon": 10, "alpha": 0}
    result = pwlsym.tune(Plant(SLIDE), kp=(1, 20), ki=0, kd=(0, 10), **settings)
    found = time_stepping.integrals(Rig(2, 3, 1.5), result.pid, {"setpoint": 1, "horizon": 10})
    assert found[0] == pytest.approx(result.cost, 2e-3)
    assert result.cost < 0.1 * step_response(Plant(SLIDE), PID(12, 0, 5, 0.05), horizon=10).itae


@pytest.mark.parametrize("delay", [0, 0.05])
def test_friction_that_vanishes_at_the_start_holds_nothing_there(delay):
    plant = Plant("x'' + 2*x' + 0.3*abs(u)*sign(x') = u", delay=delay)
    original, model = on_both(plant, PID(4, 0, 1, 0.05, sample_time=0.02), horizon=6)
    assert original.status == "done"
    assert model.itae == pytest.approx(original.itae, 1e-7)
