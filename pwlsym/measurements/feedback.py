"""Recognises a log that was taken in closed loop, and whether that spoils the fit.

The free run never sees the measured output, so a sensor's noise does no harm on its way round the
loop. An unmeasured load does: the controller's answer to it is taken for its cause.
"""

import numpy as np

from pwlsym._checks import Floats
from pwlsym.measurements.estimation import Estimate
from pwlsym.measurements.warnings import UNSAFE

_LAGS = 3


def is_closed_loop(inputs: Floats, residuals: Floats) -> bool:
    """Whether the input reacts to the sensor's noise, at once or a row later."""
    moves = np.diff(inputs)
    if np.count_nonzero(moves) < len(moves) / 5:
        return False
    # Steps of the setpoint would drown the small reactions.
    moves = np.clip(moves, *np.percentile(moves, [5, 95]))
    noise = np.diff(residuals)
    pairs = ((moves, noise), (moves[1:], noise[:-1]))
    sizes = (abs(a @ b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300) for a, b in pairs)
    return bool(max(sizes) > max(0.3, 5 / np.sqrt(len(moves))))


def closed_loop_doubt(inputs: Floats, outputs: Floats, fit: Estimate) -> str:
    if _is_all_reaction(inputs, outputs):
        return (
            "the log was taken in closed loop and the input only follows the output, so the fit may"
            f" show the controller instead of the plant, and {UNSAFE}: step the setpoint, or log"
            " in manual"
        )
    if fit.rmse > 1.3 * fit.noise:
        return (
            "the log was taken in closed loop, with a load or a misfit that biases the fit, so"
            f" {UNSAFE}: make larger steps of the setpoint, or log in manual"
        )
    return ""


def _is_all_reaction(inputs: Floats, outputs: Floats) -> bool:
    """Whether a linear controller with one setpoint explains every move of the input."""
    past = np.lib.stride_tricks.sliding_window_view
    us, ys = past(inputs, _LAGS + 1), past(outputs, _LAGS + 1)
    free = (us > inputs.min()).all(axis=1) & (us < inputs.max()).all(axis=1)
    basis, wanted = np.c_[us[:, :-1], ys, np.ones(len(us))][free], us[free, -1]
    if len(wanted) < 4 * basis.shape[1]:
        return False
    left = np.abs(basis @ np.linalg.lstsq(basis, wanted)[0] - wanted)
    return bool(left.max() < max(6 * np.median(left), 1e-9 * np.ptp(inputs)))
