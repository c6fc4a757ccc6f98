"""Three problems written in Pyomo, beside their YAML: `python -m benchmarks.pyomo_models`."""
