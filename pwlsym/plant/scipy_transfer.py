"""A transfer function for scipy.signal that keeps small coefficients. It is slow to import."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, signal


class SmallTransferFunction(signal.TransferFunction, signal.lti):
    """SciPy drops a numerator's small leading coefficients when it makes a transfer function, and
    again in each conversion. So this one shows it a monic numerator, and restores the factor."""

    def __init__(self, numerator: ArrayLike, denominator: ArrayLike) -> None:
        super().__init__(1.0, denominator)
        self.num = np.asarray(numerator) / np.asarray(denominator)[0]

    def to_ss(self) -> Any:
        a, b, c, d = signal.tf2ss(self.num / self.num[0], self.den)
        # The matrix exponential of a simulation loses digits unless the states are alike in size.
        a, (sizes, _) = linalg.matrix_balance(a, permute=False, separate=True)
        sizes = sizes / sizes[0]
        return signal.StateSpace(a, b, self.num[0] * c * sizes, self.num[0] * d)

    def to_zpk(self) -> Any:
        return signal.ZerosPolesGain(np.roots(self.num), np.roots(self.den), self.num[0])
