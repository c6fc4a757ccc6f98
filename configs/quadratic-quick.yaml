# Section 5.2, tables 5 and 10: Q1 to Q6, one instance each, cut off at 10 s.
# Run `python -m benchmarks.generate quadratic` first.
name: Quadratic problems, quick
time_limit: 10
matrix:
  - {strategy: plain, proc: lrr}
  - {strategy: plain, proc: rr}
  - {strategy: plain, proc: lr, limit: 1}
  - {strategy: plain, proc: semi-rr, limit: 1}
  - {strategy: plain, proc: no-r, limit: 1}
  - {strategy: auto}
cases:
  Q1: {problem: "../benchmarks/generated/quadratic/q1_0/problem.yaml"}
  Q2: {problem: "../benchmarks/generated/quadratic/q2_0/problem.yaml"}
  Q3: {problem: "../benchmarks/generated/quadratic/q3_0/problem.yaml"}
  Q4: {problem: "../benchmarks/generated/quadratic/q4_0/problem.yaml"}
  Q5: {problem: "../benchmarks/generated/quadratic/q5_0/problem.yaml"}
  Q6: {problem: "../benchmarks/generated/quadratic/q6_0/problem.yaml"}
