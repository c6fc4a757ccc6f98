# Section 5.2, tables 5 and 10: Q1 to Q6, five instances each, under all six settings.
# Every job is cut off at 10 s. The paper's limit is 600 s.
# Run `python -m benchmarks.generate quadratic` first.
name: Quadratic problems, full
time_limit: 10
matrix:
  - {strategy: plain, proc: lrr}
  - {strategy: plain, proc: rr}
  - {strategy: plain, proc: lr, limit: 1}
  - {strategy: plain, proc: semi-rr, limit: 1}
  - {strategy: plain, proc: no-r, limit: 1}
  - {strategy: auto}
cases:
  Q1: {problem: "../benchmarks/generated/quadratic/q1_?/problem.yaml"}
  Q2: {problem: "../benchmarks/generated/quadratic/q2_?/problem.yaml"}
  Q3: {problem: "../benchmarks/generated/quadratic/q3_?/problem.yaml"}
  Q4: {problem: "../benchmarks/generated/quadratic/q4_?/problem.yaml"}
  Q5: {problem: "../benchmarks/generated/quadratic/q5_?/problem.yaml"}
  Q6: {problem: "../benchmarks/generated/quadratic/q6_?/problem.yaml"}
