"""Seeded random problems of many calls: chains through a store, and shared budgets.

Each is built around a planted point, so it has a solution unless it is `infeasible`, which may
have one all the same.
"""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from tests.fuzz.linked_model import Model, Net, Sum

CHAIN_FEATURES = (
    "losses",
    "holding",  # a cost on the stock
    "spill",  # the balance is an inequality
    "two_calls",
    "shared_row",  # two calls in a period draw on one supply
    "stock_input",
    "returns",  # the stock ends exactly at its given start
    "cyclic",  # the same, with a free start
    "on_off",  # with a cost to run and a cost to start
    "up_time",
    "integer_state",
    "discrete",  # inputs
    "ramp",
    "infeasible",
    "gaps",  # a limit on a second output, which also makes jumps
    "lone_points",  # an equation on it
    "ties",
)
BUDGET_FEATURES = (
    "several",
    "equal",
    "binaries",
    "wide",  # 7 or 8 inputs
    "spent",  # the budget is an equation
    "discrete",
    "gaps",
    "infeasible",
    "ties",
)
#: Ways of writing, with their chances. `cumulative` has sums in place of a variable for the stock.
STYLES = {
    "helpers": 0.5,
    "cumulative": 0.25,
    "big_m": 0.5,
    "shuffled": 0.5,
    "units": 0.4,
    "maximize": 0.4,
}
#: With these, more than one continuous number passes between blocks, or a block is not meshed.
_NO_CHAIN = {"shared_row", "stock_input", "cyclic", "ramp", "several", "wide"}
_CAPACITY = 2
#: The rows that close a ring: how the last stock stands to the first plus a constant.
ENDINGS = ([("==", 0)], [(">=", 0)], [(">=", 0), ("<=", 0)], [(">=", -0.25), ("<=", 0.25)])
#: The seeds that give a `SummedRing`.
_RING_SEEDS = range(1001, 1400, 2)
#: Those that give a `LevelRing`.
_LEVEL_SEEDS = range(1401, 1800, 2)
_RING_FEATURES = tuple(f for f in CHAIN_FEATURES if f not in ("integer_state", "stock_input"))


class _Linked:
    """`is_chain` says that curves and elimination suffice for a proof."""

    def __init__(self, seed, folder, feature, others):
        self._rng = rng = np.random.default_rng([seed, 3])
        self.features = {feature, *(other for other in others if rng.random() < 0.1)}
        self.features |= {style for style, chance in STYLES.items() if rng.random() < chance}
        self._units = defaultdict(self._new_unit)
        self.model = Model()
        self._build(range(1, int(rng.integers(3, 8)) + 1))
        self.is_chain = not self.features & _NO_CHAIN
        self.factor = self._units["cost"] * (-1 if self._has("maximize") else 1)
        self.path = folder / "problem.yaml"
        self.write()

    def write(self):
        self.model.write(self.path, self.factor, self._has("big_m"), self._ordered)

    def __str__(self):
        return f"{type(self).__name__} with {', '.join(sorted(self.features))}"

    def _has(self, *features):
        return not self.features.isdisjoint(features)

    def _ordered(self, items):
        if not self._has("shuffled"):
            return items
        return [items[i] for i in self._rng.permutation(len(items))]

    def _new_unit(self):
        return 10.0 ** int(self._rng.integers(-4, 6)) if self._has("units") else 1.0

    def _number(self, low, high):
        """With `ties`, every draw from a range is the same."""
        return (low + high) / 2 if self._has("ties") else round(self._rng.uniform(low, high), 2)

    def _net(self, name, input_names):
        """Its neurons bend within [0, 1], where its two outputs vary by about 1."""
        rng, n = self._rng, len(input_names)
        hidden = [(3,), (4,), (5,), (6,), (3, 2), (3, 3)][rng.integers(6)]
        if self._has("two_calls", "wide"):
            hidden = (int(rng.integers(3, 5)),)
        values, layers = rng.integers(0, 5, (n, 64)) / 4, []
        for n_in, n_out in pairwise((n, *hidden, 2)):
            weights = rng.normal(0, 1, (n_out, n_in)).round(2)
            if self._has("ties"):
                weights = rng.choice([-2.0, -1.0, 1.0, 2.0], (n_out, n_in))
            totals = weights @ values
            if len(layers) < len(hidden):
                bias = -totals.diagonal()
            else:
                shrink = 2 ** np.log2(np.maximum(np.ptp(totals, axis=1), 0.25)).round()
                weights, bias = weights / shrink[:, None], -totals.min(axis=1) / shrink
            layers.append((weights, bias))
            values = np.maximum(totals + bias[:, None], 0)
        inputs = [self._units[own] for own in input_names]
        return Net(name, layers, inputs, [self._units["stock"], self._units["impurity"]])

    def _setting(self, name, index, discrete):
        """An input in [0, 1]."""
        rng = self._rng
        if discrete:
            steps = int(rng.integers(0, 3))
            return 0.5 * self.model.variable(name, index, (0, 2), steps, integer=True)
        planted = int(rng.integers(0, 5)) / 4
        return self.model.variable(name, index, (0, 1), planted, self._units[name])

    def _discrete(self, names):
        """Those of the inputs that take only a few values: none, the first, or all."""
        if not self._has("discrete"):
            return []
        return names if self._rng.random() < 0.6 else names[:1]

    def _named(self, name, index, value, unit):
        """With `helpers`, a free variable that equals the value."""
        if not self._has("helpers"):
            return value
        helper = self.model.variable(name, index, (-np.inf, np.inf), value.planted, unit)
        self.model.hold(helper, "==", value, unit)
        return helper

    def _limit_impurity(self, impurity):
        unit = self._units["impurity"]
        if self._has("lone_points") and self._rng.random() < 0.6:
            self.model.hold(impurity, "==", impurity.planted, unit)
        elif self._has("gaps"):
            self.model.hold(impurity, "<=", impurity.planted + self._number(0, 0.25), unit)


class Chain(_Linked):
    """Machines fill a store, from which each period's demand is taken."""

    _capacity = _CAPACITY

    def _build(self, periods):
        rng, model = self._rng, self.model
        self._settle_features()
        unit = self._units["stock"]
        machines = [self._machine(name) for name in ("f", "g")[: 1 + self._has("two_calls")]]
        self._kept = float(rng.choice([0.5, 0.9, 0.99])) if self._has("losses") else 1.0
        short = rng.choice(periods) if self._has("infeasible") else None
        self._up_time = int(rng.integers(2, 4))
        self._running, self._starts, self._settings = [], [], []
        start = self._stock(0, 1) if self._has("cyclic") else Sum(constant=1)
        stock = start
        for t in periods:
            supply = self._kept * stock + self._period(t, machines, stock)
            level = int(rng.integers(0, _CAPACITY + 1))
            if not self._has("integer_state"):
                level = float(np.clip(stock.planted + rng.integers(-2, 3) / 4, 0, _CAPACITY))
            demand = supply.planted - (1 if t == periods[-1] else level)
            if t == short:
                demand += float(rng.choice([1, 2, 4]))
            stock = self._store(t, supply - demand)
            if self._has("holding"):
                model.cost += self._number(0, 0.5) * stock
        if self._has("returns", "cyclic"):
            self._return(stock, start)
        elif rng.random() < 0.7:
            model.hold(stock, ">=", 1, unit)
        if self._has("ramp"):
            self._limit_ramps()

    def _return(self, stock, start):
        self.model.hold(stock, "==", start, self._units["stock"])

    def _settle_features(self):
        if self._has("shared_row"):
            self.features.add("two_calls")
        if self._has("up_time"):
            self.features.add("on_off")
        if self._has("integer_state", "stock_input"):
            self.features.discard("cumulative")

    def _machine(self, name):
        """A network, the names of its settings, and those that are discrete."""
        n = 1 if self._has("stock_input", "two_calls") else int(self._rng.integers(1, 3))
        names = [f"{name}_x{i}" for i in range(n)]
        net = self._net(name, names + ["stock"] * self._has("stock_input"))
        return net, names, self._discrete(names)

    def _stock(self, t, planted):
        unit, whole = self._units["stock"], self._has("integer_state")
        return self.model.variable("stock", t, (0, self._capacity), planted, unit, whole)

    def _store(self, t, left):
        """The stock at the end of a period in which `left` is not used."""
        model, unit = self.model, self._units["stock"]
        if not self._has("cumulative"):
            stock = self._stock(t, max(left.planted, 0))
            model.hold(stock, "<=" if self._has("spill") else "==", left, unit)
            return stock
        if self._has("spill"):
            left -= model.variable("spilt", t, (0, np.inf), 0, unit)
        model.hold(left, ">=", 0, unit)
        model.hold(left, "<=", _CAPACITY, unit)
        return left

    def _period(self, t, machines, stock):
        """What is made in a period, whose cost is added to the objective."""
        made, cost, firsts = Sum(), Sum(), []
        for net, names, discrete in machines:
            settings = [self._setting(name, t, name in discrete) for name in names]
            product, impurity = self.model.call(net, settings + [stock] * self._has("stock_input"))
            self._limit_impurity(impurity)
            if not self._has("on_off"):
                product = self._named(f"{net.name}_made", t, product, self._units["stock"])
            made += product
            cost += sum(self._number(-0.5, 2.5) * setting for setting in settings)
            firsts.append(settings[0])
        self._settings.append(firsts[0])
        if self._has("shared_row"):
            self.model.hold(sum(firsts), "<=", sum(firsts).planted + self._number(0, 0.5))
        if self._has("on_off"):
            return self._switched(t, made, cost + self._number(0, 1))
        self.model.cost += self._named("paid", t, cost, self._units["cost"])
        return made

    def _switched(self, t, product, cost):
        """What is made in a period that yields and costs nothing unless it runs."""
        model, unit = self.model, self._units["stock"]
        running = model.binary("running", t, self._planted_running())
        planted = running.planted * product.planted
        made = model.variable("made", t, (-8, 8), planted, unit)
        paid = model.variable("paid", t, (0, np.inf), 0, self._units["cost"])
        model.hold(made, "==", product, unit, when=running)
        model.hold(made, "==", 0, unit, when=1 - running)
        model.hold(paid, ">=", cost, self._units["cost"], when=running)
        started = model.variable("started", t, (0, 1), 0, integer=self._has("up_time"))
        model.hold(started, ">=", running - sum(self._running[-1:]))
        self._running.append(running)
        self._starts.append(started)
        if self._has("up_time"):
            model.hold(sum(self._starts[-self._up_time :]), "<=", running)
        model.cost += paid + self._number(0, 1) * started
        return made

    def _planted_running(self):
        """Runs last for at least the up-time."""
        recent = [0, *(running.planted for running in self._running)][-self._up_time :]
        return int((recent[-1] and not all(recent)) or self._rng.random() < 0.6)

    def _limit_ramps(self):
        for before, after in pairwise(self._settings):
            step = max(0.25, abs((after - before).planted))
            self.model.hold(after - before, "<=", step, self._units["f_x0"])
            self.model.hold(after - before, ">=", -step, self._units["f_x0"])


class Budgets(_Linked):
    """Blocks earn by their networks' outputs, and their inputs draw on common budgets."""

    def _build(self, blocks):
        rng, model = self._rng, self.model
        self.features.discard("cumulative")
        n = int(rng.integers(7, 9) if self._has("wide") else rng.integers(1, 3))
        names = [f"x{i}" for i in range(n)]
        net, discrete = self._net("f", names), self._discrete(names)
        used = [Sum()] * (int(rng.integers(2, 4)) if self._has("several") else 1)
        shared = rng.bit_generator.state
        for block in blocks:
            if self._has("equal"):  # the same draws again
                rng.bit_generator.state = shared
            settings = [self._setting(name, block, name in discrete) for name in names]
            self._earn(block, net, settings)
            for k in range(len(used)):
                use = sum(self._number(0.1, 1.9) / n * setting for setting in settings)
                used[k] += self._named(f"use{k}", block, use, self._units[f"budget{k}"])
        for k, total in enumerate(used):
            budget = total.planted
            if self._has("infeasible"):
                budget -= float(rng.choice([0.5, 1.1])) * budget + 0.01
            model.hold(
                total, "==" if self._has("spent") else "<=", budget, self._units[f"budget{k}"]
            )

    def _earn(self, block, net, settings):
        """With `binaries`, a block earns a prize if its output reaches a level."""
        model, unit = self.model, self._units["stock"]
        shift = self._number(-0.25, 0.25)
        output, impurity = model.call(net, [settings[0] + shift, *settings[1:]])
        self._limit_impurity(impurity)
        if self._has("binaries"):
            passes = model.binary("passes", block, 0)
            model.hold(output, ">=", self._number(0.25, 1), unit, when=passes)
            model.cost -= self._number(0.5, 1.5) * passes
        if not self._has("binaries") or self._rng.random() < 0.5:
            model.cost -= self._number(0.5, 1.5) * self._named("earned", block, output, unit)


class SummedRing(Chain):
    """A cyclic schedule as running sums, some of them named, which ends in any of `ENDINGS`."""

    def _settle_features(self):
        super()._settle_features()
        self.features |= {"cyclic", "cumulative"}
        self.features |= {name for name in ("losses", "named") if self._rng.random() < 0.35}

    def _build(self, periods):
        if self._rng.random() < 0.15:  # so that the sums are long rows
            periods = range(1, 15)
        self._named_sums = []
        super()._build(periods)

    def _store(self, t, left):
        stock = super()._store(t, left)
        if self._has("named"):
            self._named_sums.append(self._stock(t, stock.planted))
            self.model.hold(self._named_sums[-1], "==", stock, self._units["stock"])
        return stock

    def _return(self, stock, start):
        stock = self._named_sums[-1] if self._named_sums else stock
        for relation, spare in ENDINGS[self._rng.integers(len(ENDINGS))]:
            self.model.hold(stock, relation, start + spare, self._new_unit())


class LevelRing(Chain):
    """A variable for each stock, in a store that may be vast, and an ending that may be a sum."""

    def _settle_features(self):
        super()._settle_features()
        self.features.discard("cumulative")
        self.features.add("cyclic" if self._rng.random() < 0.8 else "returns")
        if not self._has("spill") and self._rng.random() < 0.6:
            self.features.add("summed")
        self._capacity = float(self._rng.choice([_CAPACITY, 3, 100]))
        self._lefts = []

    def _store(self, t, left):
        self._lefts.append((super()._store(t, left), left))
        return self._lefts[-1][0]

    def _return(self, stock, start):
        if self._has("summed"):
            stock = self._lefts[0][1]
            for (before, _), (_, left) in pairwise(self._lefts):
                stock = left + self._kept * (stock - before)
        for relation, spare in ENDINGS[self._rng.integers(len(ENDINGS))]:
            self.model.hold(stock, relation, start + spare, self._new_unit())


_MAIN_FEATURES = [(Chain, feature, CHAIN_FEATURES) for feature in CHAIN_FEATURES]
_MAIN_FEATURES += [(Budgets, feature, BUDGET_FEATURES) for feature in BUDGET_FEATURES]


def linked_problem(seed, folder):
    """The seeds take each feature in turn, and add others by chance."""
    if seed in _RING_SEEDS or seed in _LEVEL_SEEDS:
        feature = _RING_FEATURES[seed // 2 % len(_RING_FEATURES)]
        return (SummedRing if seed in _RING_SEEDS else LevelRing)(
            seed, folder, feature, _RING_FEATURES
        )
    kind, feature, others = _MAIN_FEATURES[seed % len(_MAIN_FEATURES)]
    return kind(seed, folder, feature, others)
