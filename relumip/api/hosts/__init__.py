"""A user's own PySCIPOpt, Pyomo or gurobipy model."""
