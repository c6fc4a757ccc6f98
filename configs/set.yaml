# The benchmark set, for comparing two versions with --baseline.
# Run `python -m benchmarks.generate set` first.
name: Benchmark set
time_limit: 60
cases:
  oil:
    problem: ../relumip/examples/oil-field/problem.yaml
    matrix:
      set: {depth: [shallow, deep], gas_capacity: [680, 340]}
    expect: {status: optimal}
  quadratic:
    problem: "../benchmarks/generated/quadratic/q?_0/problem.yaml"
    expect: {status: optimal}
  schedule: {problem: ../relumip/examples/schedule/problem.yaml}
  control: {problem: "../benchmarks/generated/set/control/problem.yaml"}
  ensemble: {problem: "../benchmarks/generated/set/ensemble/problem.yaml"}
  design: {problem: "../benchmarks/generated/set/design_*/problem.yaml"}
  adversarial: {problem: "../benchmarks/generated/set/adversarial/problem.yaml"}
  lattice:
    problem: "../benchmarks/generated/set/lattice/problem.yaml"
    expect: {status: optimal, objective: -0.786287794}
