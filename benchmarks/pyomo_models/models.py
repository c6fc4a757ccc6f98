"""The bundled oil field and schedule, and Q5, as their owners would write them in Pyomo."""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

#: Adds the network of a file to a model, on these inputs and under this name. Returns its outputs.
Embed = Callable[[pyo.ConcreteModel, Path, list[Any], str], Sequence[Any]]


def oil_field(folder: Path, embed: Embed) -> pyo.ConcreteModel:
    p_separator = {"A": 20, "B": 30}
    p_max = dict(enumerate([135, 123, 144, 115, 101, 93, 130, 87], 1))
    gas_per_oil = dict(enumerate([0.16, 0.11, 0.13, 0.09, 0.08, 0.10, 0.14, 0.09], 1))
    water_per_oil = dict(enumerate([0.15, 0.3, 0.7, 1.1, 1.3, 0.4, 0.05, 0], 1))
    q_max = 1500

    m = pyo.ConcreteModel()
    m.wells = pyo.RangeSet(8)
    m.risers = pyo.Set(initialize=["A", "B"])
    m.gas_capacity = pyo.Param(initialize=680, mutable=True)
    m.open = pyo.Var(m.wells, m.risers, domain=pyo.Binary)
    m.p_well = pyo.Var(m.wells, bounds=lambda _, w: (30, p_max[w]))
    m.q = pyo.Var(m.wells, m.risers, bounds=(0, q_max))
    m.oil = pyo.Var(m.risers, bounds=(200, 5000))
    m.gas = pyo.Var(m.risers, bounds=(15, 650))
    m.water = pyo.Var(m.risers, bounds=(0, 3000))
    m.p_inlet = pyo.Var(m.risers, bounds=(30, 150))

    m.inflow = pyo.ConstraintList()
    for w in m.wells:
        [rate] = embed(m, folder / "shallow" / f"well_{w}.onnx", [m.p_well[w]], f"well_{w}")
        m.inflow.add(sum(m.q[w, r] for r in m.risers) == rate)

    m.lift = pyo.ConstraintList()
    for r in m.risers:
        inlet = [m.oil[r], m.gas[r], m.water[r], m.p_inlet[r]]
        [p_outlet] = embed(m, folder / "shallow" / "riser.onnx", inlet, f"riser_{r}")
        m.lift.add(p_outlet == p_separator[r])

    @m.Constraint(m.wells)
    def one_riser(m, w):
        return sum(m.open[w, r] for r in m.risers) <= 1

    @m.Constraint(m.wells, m.risers)
    def valve(m, w, r):
        return m.q[w, r] <= q_max * m.open[w, r]

    @m.Constraint(m.wells, m.risers)
    def choke(m, w, r):
        slack = m.p_inlet[r].ub - m.p_well[w].lb
        return m.p_well[w] >= m.p_inlet[r] - slack * (1 - m.open[w, r])

    @m.Constraint(m.risers)
    def oil_sum(m, r):
        return m.oil[r] == sum(m.q[w, r] for w in m.wells)

    @m.Constraint(m.risers)
    def gas_sum(m, r):
        return m.gas[r] == sum(gas_per_oil[w] * m.q[w, r] for w in m.wells)

    @m.Constraint(m.risers)
    def water_sum(m, r):
        return m.water[r] == sum(water_per_oil[w] * m.q[w, r] for w in m.wells)

    m.compressor = pyo.Constraint(expr=sum(m.gas[r] for r in m.risers) <= m.gas_capacity)
    m.production = pyo.Objective(expr=sum(m.oil[r] for r in m.risers), sense=pyo.maximize)
    return m


def q5(folder: Path, embed: Embed) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(pyo.RangeSet(5), bounds=(-1, 1))
    [cost] = embed(m, folder / "cost.onnx", list(m.x.values()), "f")
    [level] = embed(m, folder / "level.onnx", list(m.x.values()), "g")
    m.on_level = pyo.Constraint(expr=level == 0)
    m.cost = pyo.Objective(expr=cost)
    return m


def schedule(folder: Path, embed: Embed) -> pyo.ConcreteModel:
    with (folder / "week.csv").open() as file:
        week = {int(row["hour"]): row for row in csv.DictReader(file)}
    feed_price = 10
    opening_stock = 6

    m = pyo.ConcreteModel()
    m.hours = pyo.RangeSet(len(week))
    m.heat_price = pyo.Param(m.hours, initialize=lambda _, t: float(week[t]["heat_price"]))
    m.demand = pyo.Param(m.hours, initialize=lambda _, t: float(week[t]["demand"]))
    m.temperature = pyo.Var(m.hours, bounds=(325, 375))
    m.feed = pyo.Var(m.hours, bounds=(3, 9.5))
    m.stock = pyo.Var(m.hours, bounds=(0, 12))

    m.pure = pyo.ConstraintList()
    m.tank = pyo.ConstraintList()
    for t in m.hours:
        settings = [m.temperature[t], m.feed[t]]
        made, impurity = embed(m, folder / "reactor.onnx", settings, f"reactor_{t}")
        before = m.stock[t - 1] if t > 1 else opening_stock
        m.pure.add(impurity <= 8)
        m.tank.add(m.stock[t] == before + made - m.demand[t])

    m.refilled = pyo.Constraint(expr=m.stock[m.hours.last()] >= opening_stock)
    heat = sum(m.heat_price[t] * (m.temperature[t] - 320) for t in m.hours)
    m.cost = pyo.Objective(expr=heat + feed_price * sum(m.feed[t] for t in m.hours))
    return m


#: By the names of their problem files in the catalogue.
MODELS = {"oil_field": oil_field, "Q5": q5, "schedule": schedule}
