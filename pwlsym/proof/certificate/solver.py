"""Proposes Lyapunov functions, with Clarabel. Nothing here has to be trusted."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from pwlsym._checks import Floats
from pwlsym.proof.certificate import proof
from pwlsym.proof.certificate.proof import Face
from pwlsym.proof.certificate.system import Function, System
from pwlsym.proof.certificate.units import Scaled


class Proposal(NamedTuple):
    function: Function
    excess: float
    """Roughly V at the worst start, over the level that the faces allow."""


class Solver:
    """It minimises the share of the way to a face that a level set through the starts takes.

    The unknowns are the square of that share, the history's two weights, and each matrix.
    """

    def __init__(self, system: System, faces: Sequence[Face], starts: Sequence[Floats]) -> None:
        self.loop = loop = Scaled(system)
        self.pace, self.moments, n = loop.pace, system.scope.moments, system.size
        normals = [loop.rows(face.signal)[:n] / float(face.distance) for face in faces]
        points = [loop.to_unit @ z for z in starts if z.any()]
        self.normals, nearest = _at_most_one(np.array(normals or np.eye(n)))
        self.starts, furthest = _at_most_one(np.array(points or np.eye(n)))
        self._excess = (nearest * furthest) ** 2 if faces else 0.0
        self._scalars = 3 if self.moments else 1
        self._sizes = [n, *map(len, loop.channels)]
        corners = (slopes.reshape(len(slopes), -1) for slopes in loop.slopes)
        self._active = [{*x.argmin(axis=0), *x.argmax(axis=0)} for x in corners]

    def solve(self, rate: float, margin: float = 1e-6) -> Proposal | None:
        """The worst corner of each hull joins the constraints, until none is broken."""
        count = self._scalars + sum(k * (k + 1) // 2 for k in self._sizes)
        for _ in range(40):
            x = _least_first(partial(self._inequalities, rate / self.pace, margin), count)
            if x is None:
                return None
            function, before = self._function(x), sum(map(len, self._active))
            for k, form in enumerate(function.multipliers):
                least = np.linalg.eigvalsh(proof.on_slopes(form, self.loop.slopes[k]))[:, 0]
                self._active[k] |= {least.argmin()} if least.min() <= 0 else set()
            if sum(map(len, self._active)) == before:
                return Proposal(self.loop.unscaled(function), float(x[0]) * self._excess)
        return None

    def _function(self, x: Floats) -> Function:
        matrices, start = [], self._scalars
        for size in self._sizes:
            upper, matrix = np.triu_indices(size), np.zeros((size, size))
            matrix[upper] = matrix.T[upper] = x[start : (start := start + len(upper[0]))]
            matrices.append(matrix)
        history = (x[1], x[2]) if self.moments else (0.0, 0.0)
        return Function(matrices[0], history, tuple(matrices[1:]))

    def _inequalities(self, rate: float, margin: float, x: Floats) -> list[Floats]:
        """Those of `proof.decreases` with a margin, and then those that shape the region."""
        function, n = self._function(x), self.loop.size
        lower = proof.floor(function, self.loop.history[2:, :n])
        least = margin * np.trace(lower) / n
        found = [form - least * np.eye(len(form)) for form in self._positive(function, rate)]
        found += [lower - 10 * least * np.eye(n), np.array([[1e4 * n - np.trace(lower)]])]
        for z in self.starts:
            held = self.loop.history[2, :n] @ z if self.moments else 0.0
            found.append(np.array([[1 - proof.value_with_held_input(function, z, held)]]))
        for w in self.normals:
            found.append(np.block([[lower, w[:, None]], [w[None], x[:1, None]]]))
        return found

    def _positive(self, function: Function, rate: float) -> Iterator[Floats]:
        loop, states = self.loop, np.eye(*self.loop.rates.shape)
        change = 2 * states.T @ function.matrix @ (loop.rates + rate * states)
        change += loop.period * loop.rates.T @ function.matrix @ loop.rates
        for k, form in enumerate(function.multipliers):
            change += loop.channels[k].T @ form @ loop.channels[k]
            count = loop.slopes[k].shape[2]
            yield -form[count:, count:]
            yield from proof.on_slopes(form, loop.slopes[k][sorted(self._active[k])])
        if self.moments:
            form = proof.history_form(function, rate, loop.delay, self.moments)
            change += loop.history.T @ form @ loop.history
            yield np.array([[function.history[0] / loop.delay]])
            yield np.array([[proof.history_decay(function, rate, loop.delay)]])
        yield -(change + change.T) / 2 * np.outer(loop.weights, loop.weights)


def _at_most_one(rows: Floats) -> tuple[Floats, float]:
    """The distinct rows, divided by the greatest length, and that length."""
    length = float(np.linalg.norm(rows, axis=1).max())
    return np.unique(rows, axis=0) / length, length


def _least_first(inequalities: Callable[[Floats], list[Floats]], count: int) -> Floats | None:
    """The x with the least x[0] at which these affine matrices are positive semidefinite."""
    at_zero = inequalities(np.zeros(count))
    triangles = [np.tril_indices(len(matrix)) for matrix in at_zero]
    factors = np.concatenate([np.where(i == j, 1, np.sqrt(2)) for i, j in triangles])

    def packed(matrices: list[Floats]) -> Floats:
        pairs = zip(matrices, triangles, strict=True)
        return factors * np.concatenate([matrix[lower] for matrix, lower in pairs])

    constant = packed(at_zero)
    columns = np.transpose([constant - packed(inequalities(x)) for x in np.eye(count)])
    cones = [clarabel.PSDTriangleConeT(len(matrix)) for matrix in at_zero]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    objective = sparse.csc_matrix((count, count)), np.eye(count)[0]
    constraints = sparse.csc_matrix(columns), constant, cones
    solution = clarabel.DefaultSolver(*objective, *constraints, settings).solve()
    return np.array(solution.x) if "Solved" in str(solution.status) else None
