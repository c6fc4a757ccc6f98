# The benchmark set, for comparing two versions with --baseline.
# Run `python -m benchmarks.generate set` first.
name: Benchmark set
time_limit: 60
cases:
  oil:
    problem: ["../benchmarks/generated/oil/problem.yaml", "../benchmarks/generated/set/oil_*/problem.yaml"]
    matrix:
      set: {depth: [shallow, deep]}
    expect: {status: optimal}
  quadratic:
    problem: "../benchmarks/generated/quadratic/q?_0/problem.yaml"
    expect: {status: optimal}
  schedule: {problem: "../benchmarks/generated/set/schedule/problem.yaml"}
  control: {problem: "../benchmarks/generated/set/control/problem.yaml"}
  ensemble: {problem: "../benchmarks/generated/set/ensemble/problem.yaml"}
  design: {problem: "../benchmarks/generated/set/design_*/problem.yaml"}
  adversarial: {problem: "../benchmarks/generated/set/adversarial/problem.yaml"}
  lattice:
    problem: "../benchmarks/generated/set/lattice/problem.yaml"
    expect: {status: optimal, objective: -0.786287794}
