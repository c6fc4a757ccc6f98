"""What each reference problem should reach, and what is known of its optimum."""

from dataclasses import dataclass
from math import inf
from typing import Any

#: Relative: the default gap, and as much again for the rows' tolerance and the reference's digits.
_TOLERANCE = 2e-6
#: The units by which a command may outlast its time limit, to check its answer and end.
_GRACE = 2


@dataclass(frozen=True)
class Goal:
    """The optimum lies in `optimum`. With no `gap` and no `reach`, it must be proven.

    `reach` is the least objective and the greatest bound that will do, where one maximises.
    """

    units: float
    optimum: tuple[float, float]
    maximize: bool = False
    gap: float | None = None
    reach: tuple[float, float] | None = None
    memory_mb: float = inf

    @property
    def proves(self) -> bool:
        return self.gap is None and self.reach is None

    @property
    def limit(self) -> float:
        """In units. A proof gets twice its time, to show by how much it is missed."""
        return 2 * self.units if self.proves else self.units

    def __str__(self) -> str:
        wanted = "proven"
        if self.gap is not None:
            wanted = f"gap under {100 * self.gap:g}%"
        if self.reach is not None:
            wanted = f"at least {self.reach[0]:g}, bound under {self.reach[1]:g},"
        memory = f", under {self.memory_mb:g} MB" if self.memory_mb < inf else ""
        return f"{wanted} in {self.units:g}{memory}"

    def verdict(self, result: dict[str, Any], units: float, memory_mb: float) -> str:
        if self._contradicted(result):
            return "WRONG"
        in_time = units <= self.units + (0 if self.proves else _GRACE)
        met = self._reached(result) and in_time and memory_mb < self.memory_mb
        return "met" if met else "MISSED"

    def _contradicted(self, result: dict[str, Any]) -> bool:
        """The optimum lies between the objective and the bound, and also within `optimum`."""
        if result["status"] in ("infeasible", "unbounded"):
            return True
        low, high = result["bound"], result["objective"]
        if self.maximize:
            low, high = high, low
        least, most = self.optimum
        above = low is not None and low > most + _TOLERANCE * abs(most)
        below = high is not None and high < least - _TOLERANCE * abs(least)
        return above or below

    def _reached(self, result: dict[str, Any]) -> bool:
        if result["status"] == "check_failed" or result["gap"] is None:
            return False
        if self.reach is not None:
            return result["objective"] >= self.reach[0] and result["bound"] < self.reach[1]
        if self.gap is not None:
            return result["gap"] < self.gap
        return result["status"] == "optimal"


# The schedules' published optima (2059.333133, 14493.18201, 745991.5660, 13862.24416) are up to
# 3e-5 too high: cheaper solutions pass the check in onnxruntime, and for the day and the week
# SCIP's search confirms them in a small box around them.
GOALS = {
    "day": Goal(5, (2059.275538, 2059.275538)),
    "week": Goal(10, (14492.91451, 14492.91451)),
    "year": Goal(150, (745981.1003, 745981.1003), memory_mb=2048),
    "switch": Goal(20, (13862.00910, 13862.00910)),
    "ramp": Goal(45, (14492.91, 14781.45), gap=0.015),
    "enrolment_250": Goal(8, (160.033215, 160.033215), maximize=True),
    "enrolment_1000": Goal(15, (642.153851, 642.153851), maximize=True),
    "planting": Goal(8, (80.844015, 80.844015), maximize=True),
    "wine": Goal(30, (5.768715, 5.848), maximize=True, gap=0.02),
    "water": Goal(60, (25, 27), maximize=True, reach=(24, 28)),
    "workload": Goal(90, (0.466465, inf), maximize=True, gap=0.25),
    "tanh_week": Goal(45, (-inf, inf), gap=0.001),
}

#: Those of the large networks. The lattice's optimum is that of one LP for each of its groups.
LARGE_GOALS = {
    "oil shallow": Goal(4, (1.2863857, 1.2863857), maximize=True),
    "oil deep": Goal(4, (1.3048782, 1.3048782), maximize=True),
    "oil wide": Goal(60, (1.2976543, inf), maximize=True),
    "oil huge": Goal(150, (1.2924101, inf), maximize=True, gap=0.01, memory_mb=2048),
    "twin": Goal(5, (0.00028150471, 0.00028150471), maximize=True),
    "mono": Goal(20, (0.00487, 0.025), maximize=True),
    "lattice": Goal(45, (-0.7862877939, -0.7862877939), maximize=True),
}

#: Those of smooth networks and products. An optimum with one end is the best point of a grid.
SMOOTH_GOALS = {
    "peaks": Goal(4, (-6.4348089, -6.4348089)),
    "t3": Goal(4, (-2.0316647, -2.0316647)),
    "t4": Goal(4, (-7.0485821, -7.0485821)),
    "t5": Goal(4, (-7.2794781, -7.2794781)),
    "s4": Goal(4, (-2.9538434, -2.9538434)),
    "reformer-sigmoid": Goal(4, (0.331596, inf), maximize=True),
    "reformer-tanh": Goal(4, (0.332217, inf), maximize=True),
    "peaks-polynomial": Goal(4, (-inf, -6.67087)),
    "avocado linear": Goal(10, (41.1669, 41.1669), maximize=True),
    "avocado mlp": Goal(10, (71.2839, 71.2839), maximize=True),
    "enrolment-logistic": Goal(10, (13.79031, inf), maximize=True),
    "oil_tanh": Goal(30, (-inf, inf), maximize=True),
    "tanh_day": Goal(45, (-inf, inf), gap=0.001),
    "tracking": Goal(45, (-inf, inf), gap=0.001),
}
