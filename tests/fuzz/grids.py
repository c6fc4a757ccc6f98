"""Feasible points of a small nonlinear problem, from a dense grid and local polishing.

Nothing here proves anything. Each point is feasible, so no valid bound may lie above its cost.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import minimize

#: By how much a point may break a row and still count as feasible.
_EXACT = 1e-11
_STEP = 1e-6


@dataclass
class Landscape:
    """`function` maps a row for each variable to the cost and then the rows, at many points.

    A row is at most 0, or exactly 0 where `is_equality` says so.
    """

    function: Callable
    lower: np.ndarray
    upper: np.ndarray
    is_integer: np.ndarray
    is_equality: np.ndarray
    n_points: int = 20_000

    @cached_property
    def grid(self):
        """A column for each point. Above four variables they are random, many on the faces."""
        n = len(self.lower)
        if n > 4:
            shares = np.random.default_rng(0).uniform(-0.1, 1.1, (n, self.n_points)).clip(0, 1)
        else:
            axis = np.linspace(0, 1, min(2001, int(self.n_points ** (1 / n))))
            shares = np.array(np.meshgrid(*[axis] * n)).reshape(n, -1)
        return self._placed(shares)

    def excess(self, values):
        """By how much the worst row is broken."""
        rows = values[1:]
        return np.concatenate([rows, -rows[self.is_equality]]).max(axis=0, initial=0.0)

    def least(self, hints=(), n_starts=5):
        """The least cost found and its point, or infinity and None. `hints` are polished too."""
        values = self.function(self.grid)
        merits = values[0] + 5 * self.excess(values)
        starts = [*self._spread_out(np.argsort(merits)[:2000], n_starts), *hints]
        points = np.hstack([self._polished(start) for start in starts])
        values = np.hstack([values, self.function(points)])
        costs = np.where(self.excess(values) <= _EXACT, values[0], np.inf)
        best = np.argmin(costs)
        return costs[best], np.hstack([self.grid, points])[:, best] if costs[
            best
        ] < np.inf else None

    def _placed(self, shares):
        points = self.lower[:, None] + (self.upper - self.lower)[:, None] * shares
        points[self.is_integer] = points[self.is_integer].round()
        return points.clip(self.lower[:, None], self.upper[:, None])

    def _shares(self, points):
        widths = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
        return ((points.T - self.lower) / widths).T.clip(0, 1)

    def _spread_out(self, order, count):
        """The first few of these grid points, none near another."""
        points = self.grid[:, order]
        for _ in range(count):
            if not points.size:
                return
            yield points[:, 0]
            shares = self._shares(points)
            points = points[:, np.abs(shares - shares[:, :1]).max(axis=0) > 0.15]

    def _polished(self, start):
        """The start and where SLSQP goes from it, each moved onto the rows by Newton's steps.

        Both work on the unit box, with the integers held.
        """
        shares = self._shares(start)
        free = np.flatnonzero(~self.is_integer & (self.upper > self.lower))
        n = len(free)

        def placed(columns):
            whole = np.repeat(shares[:, None], columns.shape[1], axis=1)
            whole[free] = columns
            return self._placed(whole)

        @lru_cache(1)
        def values_and_slopes(key):
            here = np.frombuffer(key).clip(0, 1)[:, None]
            ahead, behind = ((here + sign * _STEP * np.eye(n)).clip(0, 1) for sign in (1, -1))
            values = self.function(placed(np.hstack([here, ahead, behind])))
            return values[:, 0], (values[:, 1 : n + 1] - values[:, n + 1 :]) / np.diag(
                ahead - behind
            )

        def constraint(kind, mask, room):
            return {
                "type": kind,
                "fun": lambda x: -values_and_slopes(x.tobytes())[0][1:][mask] - room,
                "jac": lambda x: -values_and_slopes(x.tobytes())[1][1:][mask],
            }

        def projected(point):
            for _ in range(5):
                values, slopes = (part[1:] for part in values_and_slopes(point.tobytes()))
                held = self.is_equality | (values > 0)
                if np.abs(values[held]).max(initial=0) <= _EXACT:
                    break
                inside = (point > 1e-9) & (point < 1 - 1e-9)
                point = (point - np.linalg.lstsq(slopes[held] * inside, values[held])[0]).clip(0, 1)
            return point

        if not n:
            return placed(np.zeros((0, 1)))
        kinds = (("eq", self.is_equality, 0.0), ("ineq", ~self.is_equality, 1e-10))
        found = minimize(
            lambda x: values_and_slopes(x.tobytes())[0][0],
            shares[free],
            jac=lambda x: values_and_slopes(x.tobytes())[1][0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * n,
            constraints=[constraint(*kind) for kind in kinds if kind[1].any()],
            options={"ftol": 1e-12, "maxiter": 30},
        )
        ends = shares[free], np.nan_to_num(found.x).clip(0, 1)
        return placed(np.column_stack([projected(point) for point in ends]))
