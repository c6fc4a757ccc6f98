"""A small model in each package that `embed` serves, behind one interface."""

import pyscipopt
import pytest


class Scip:
    def __init__(self):
        self.model = pyscipopt.Model()
        self.model.hideOutput()

    def variable(self, lower=None, upper=None, name="x"):
        return self.model.addVar(name, lb=lower, ub=upper)

    def maximum(self, objective):
        self.model.setObjective(objective, "maximize")
        self.model.optimize()
        assert self.model.getStatus() == "optimal"
        return self.model.getObjVal()

    def value(self, expression):
        return self.model.getVal(expression)


class Gurobi:
    def __init__(self):
        self.gp = pytest.importorskip("gurobipy")
        self.model = self.gp.Model(env=self.gp.Env(params={"OutputFlag": 0, "Threads": 1}))
        self.model.Params.MIPGap = 1e-7

    def variable(self, lower=None, upper=None, name="x"):
        lower = -self.gp.GRB.INFINITY if lower is None else lower
        return self.model.addVar(lower, self.gp.GRB.INFINITY if upper is None else upper, name=name)

    def maximum(self, objective):
        self.model.setObjective(objective, self.gp.GRB.MAXIMIZE)
        self.model.optimize()
        assert self.model.Status == self.gp.GRB.OPTIMAL
        return self.model.ObjVal

    def value(self, expression):
        return self.gp.LinExpr(expression).getValue()


class Pyomo:
    def __init__(self, solver="highs"):
        self.pyo = pytest.importorskip("pyomo.environ")
        self.solver = self.pyo.SolverFactory(solver)
        if not self.solver.available(exception_flag=False):
            pytest.skip(f"Pyomo does not find the solver {solver}")
        self.model = self.pyo.ConcreteModel()
        self.model.x = self.pyo.VarList()

    def variable(self, lower=None, upper=None, name="x"):
        variable = self.model.x.add()
        variable.bounds = lower, upper
        return variable

    def maximum(self, objective):
        self.model.del_component("goal")
        self.model.goal = self.pyo.Objective(expr=objective, sense=self.pyo.maximize)
        assert self.pyo.check_optimal_termination(self.solver.solve(self.model))
        return self.model.goal()

    def value(self, expression):
        return self.pyo.value(expression)


PACKAGES = ["scip", "gurobi", "highs"]
SOLVERS = [*PACKAGES, "cbc", "glpk"]


def new_host(solver):
    """HiGHS, CBC and GLPK are reached through Pyomo."""
    return {"scip": Scip, "gurobi": Gurobi}.get(solver, lambda: Pyomo(solver))()
