"""A system in floats, and in units that keep a solver accurate."""

import numpy as np
from scipy.linalg import block_diag, matrix_balance, solve_continuous_lyapunov

from pwlsym._checks import Floats
from pwlsym.proof.certificate.exact import Enclosure, Unbounded
from pwlsym.proof.certificate.system import Channel, Function, System


class Scaled:
    """In these units the loop with its middle slopes has a round V, and decays at the rate 1."""

    def __init__(self, system: System) -> None:
        self.size, rates = system.size, system.rates.middle.astype(float)
        matrix, period = rates[:, : self.size], float(system.period)
        poles = np.linalg.eigvals(matrix)
        self.pace = -float((poles.real + period * np.abs(poles) ** 2 / 2).max())
        if not self.pace > 1e-9 * np.abs(poles).max():
            raise Unbounded
        self.period, self.delay = period * self.pace, float(system.delay) * self.pace
        self.to_unit, speeds = _coordinates(matrix / self.pace, self.period)
        further = rates.shape[1] - self.size
        self._units = block_diag(np.linalg.inv(self.to_unit), np.eye(further))
        speeds = np.append(speeds, np.ones(further))

        self._signals = [self._signal_units(channel) for channel in system.channels]
        self._input = 1.0
        self.history: Floats = np.empty((0, len(speeds)))
        if system.history:
            self._input = float(self._sizes(system.history)[0])
            missed = self.size + system.history.middle[1, self.size :].argmax()
            self._units[missed, missed], speeds[missed] = self._input, 1 / self.delay
            self.history = self.rows(system.history) / self._input
        self.weights = np.maximum(speeds, 1) ** -0.5
        """They bring the quick directions of V' down to the size of the slow ones."""
        self.rates = self.to_unit @ self.rows(system.rates) / self.pace
        self.channels, self.slopes = [], []
        for (forms, slopes), units in zip(system.channels, self._signals, strict=True):
            count = slopes.shape[2]
            self.channels.append(self.rows(forms) / units[:, None])
            self.slopes.append(slopes.astype(float) * units[:count] / units[count:, None])

    def rows(self, forms: Enclosure) -> Floats:
        return forms.middle.astype(float) @ self._units

    def _sizes(self, forms: Enclosure) -> Floats:
        return np.linalg.norm(self.rows(forms)[:, : self.size], axis=1) + 1e-300

    def _signal_units(self, channel: Channel) -> Floats:
        """Those of q and p. Each p is a variable too, and gets its unit here."""
        count = channel.slopes.shape[2]
        arguments = self._sizes(channel.forms)[:count]
        values = np.abs(channel.slopes.astype(float)).max(axis=0) @ arguments
        places = channel.forms.middle[count:].argmax(axis=1)
        self._units[places, places] = values
        return np.append(arguments, values)

    def unscaled(self, function: Function) -> Function:
        """In the system's own units, and with ±1 as the matrix's first entry."""
        matrix = self.to_unit.T @ function.matrix @ self.to_unit
        factor = 1 / abs(matrix[0, 0])
        first, second = (factor * weight / self._input**2 for weight in function.history)
        pairs = zip(function.multipliers, self._signals, strict=True)
        forms = tuple(factor * self.pace * form / np.outer(units, units) for form, units in pairs)
        return Function(factor * matrix, (first, second), forms)


def _coordinates(matrix: Floats, period: float) -> tuple[Floats, Floats]:
    """To those in which z·z is a Lyapunov function, and how fast it falls along each."""
    balanced, scaling = matrix_balance(matrix, permute=False)
    identity = np.eye(len(matrix))
    # Tustin's equivalent has the same such functions. With no period it is the matrix itself.
    balanced = np.linalg.solve(identity + period / 2 * balanced, balanced)
    lyapunov = solve_continuous_lyapunov((balanced + identity / 2).T, -identity)
    sizes, directions = np.linalg.eigh(lyapunov)
    change = np.sqrt(np.maximum(sizes / sizes.max(), 1e-12))[:, None] * directions.T
    moved = change @ balanced @ np.linalg.inv(change)
    speeds, turn = np.linalg.eigh(-(moved + moved.T) / 2)
    return turn.T @ change @ np.linalg.inv(scaling), speeds
