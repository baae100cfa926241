"""Loops with friction by small Euler steps, with friction as a soft threshold on the velocity.

It knows no events and no modes, and shares no code with pwlsym.
"""

from typing import NamedTuple

import numba
import numpy as np


class Rig(NamedTuple):
    """A driven mass x, and with a `spring` a second one z of mass 1. The output is x or x'."""

    mass: float
    damping: float
    friction: float
    breakaway: float = 0.0
    gravity: float = 0.0
    spring: float = 0.0
    other_friction: float = 0.0
    measures_speed: bool = False

    @property
    def equations(self):
        size = f"({self.friction} + {self.breakaway}*exp(-(x'/0.3)^2))"
        forces = f"{self.damping}*x' + {size}*sign(x') + {self.gravity}*sin(x)"
        first = f"{self.mass}*x'' + {forces} + {self.spring}*(x - z) = u"
        if not self.spring:
            return first.replace(f" + {self.spring}*(x - z)", "")
        return f"{first}; z'' + z' + {self.other_friction}*sign(z') = {self.spring}*(x - z)"


def trapezoid(time, goal, rate, acceleration):
    """r, r' and r'' just after each time, from the speed as the least of three lines."""
    top = min(rate, np.sqrt(abs(goal) * acceleration))
    end, time = abs(goal) / top + top / acceleration, time + 1e-12
    speed = np.clip(acceleration * np.minimum(time, end - time), 0, top)
    bend = np.where(
        (speed == top) | (time > end), 0, np.where(time < end / 2, 1, -1) * acceleration
    )
    level = np.r_[0, np.cumsum((speed[1:] + speed[:-1]) / 2 * np.diff(time))]
    return np.sign(goal) * np.array([level, speed, bend])


def lines(time, points):
    times, levels = np.transpose([(0.0, 0.0), *points])
    times += 1e-13 * np.arange(len(times))
    level, later = (np.interp(time + moment, times, levels) for moment in (1e-10, 1e-7))
    return np.array([level, np.round((later - level) / (1e-7 - 1e-10), 6), 0 * time])


def integrals(rig, pid, task, delay=0.0, feedforward=None, steps=1_200_000):
    """ITAE and IAE, extrapolated from two lengths of step. The loop starts at 0."""
    coarse, fine = (_run(rig, pid, task, delay, feedforward, n) for n in (steps, 2 * steps))
    return 2 * fine - coarse


def _run(rig, pid, task, delay, feedforward, steps):
    dt = task["horizon"] / steps
    time = dt * np.arange(steps)
    if "setpoint_rate" in task:
        bounds = (task[key] for key in ("setpoint", "setpoint_rate", "setpoint_acceleration"))
        path = trapezoid(time, *bounds)
    else:
        path = lines(time, task.get("profile") or [(0, task["setpoint"])])
    added = feedforward(*path) - feedforward(0, 0, 0) if feedforward else 0 * time
    loads = task.get("load", 0.0) * (time >= task.get("load_time", 0) - 1e-12)
    edge = pid.zones[0] if pid.zones else 0.0
    gains = np.array([np.broadcast_to(gain, 2) for gain in pid.gains], float)
    form = [pid.filter or 0, pid.p_weight, pid.d_weight, *pid.input_range, pid.unwinding_time, edge]
    form += [feedforward(0, 0, 0) if feedforward else 0]
    timing = round((pid.sample_time or 0) / dt), round(delay / dt)
    law = ("tracking", "clamp", "freeze").index(pid.anti_windup or "tracking")
    numbers = np.array(rig, float), gains, np.array(form, float)
    return np.array(_steps(*numbers, law, dt, *timing, path[0].copy(), added, loads))


@numba.njit
def _phi(gains, edge, x):
    return gains[0] * min(x, edge) + gains[1] * max(x - edge, 0.0)


@numba.njit
def _slowed(speed, by):
    return np.sign(speed) * max(abs(speed) - by, 0.0)


@numba.njit
def _steps(rig, gains, form, law, dt, period, lag, setpoints, added, loads):
    mass, damping, friction, breakaway, gravity, spring, other_friction, measures_speed = rig
    filter, p_weight, d_weight, low, high, tracking_time, edge, added_at_rest = form
    h, sent = max(period, 1) * dt, np.zeros(len(setpoints))
    x = v = z = w = u = derivative = itae = iae = 0.0
    integral = (1 - p_weight) * _phi(gains[0], edge, 0.0) - added_at_rest
    last = (d_weight - 1) * _phi(gains[2], edge, 0.0)
    for k, r in enumerate(setpoints):
        y = v if measures_speed else x
        if k % max(period, 1) == 0:
            weighed = d_weight * _phi(gains[2], edge, r) - _phi(gains[2], edge, y)
            derivative, last = (filter * derivative + weighed - last) / (filter + h), weighed
            demand = p_weight * _phi(gains[0], edge, r) - _phi(gains[0], edge, y) + integral
            demand += derivative + added[k] + added_at_rest
            u = min(max(demand, low), high)
            growth = h * (_phi(gains[1], edge, r) - _phi(gains[1], edge, y))
            if law == 0:
                integral += growth + h / tracking_time * (u - demand)
            elif law == 1:
                integral = min(max(integral + growth, low), high)
            elif growth * (demand - u) <= 0:
                integral += growth
        sent[k] = u
        force = (sent[k - lag] if k >= lag else 0.0) + loads[k] - spring * (x - z)
        force -= damping * v + gravity * np.sin(x)
        grip = friction + breakaway * np.exp(-((v / 0.3) ** 2))
        v = _slowed(v + dt * force / mass, dt * grip / mass)
        w = _slowed(w + dt * (spring * (x - z) - w), dt * other_friction)
        x, z = x + dt * v, z + dt * w
        itae, iae = itae + k * dt * dt * abs(r - y), iae + dt * abs(r - y)
    return itae, iae
