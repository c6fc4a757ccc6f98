"""From a problem to a tightened MILP and a checked result."""
