# Section 5.3 on the bundled oil field, which stands in for the authors' and has other figures.
# Every job is cut off at 20 s. Run `python -m benchmarks.generate oil` first.
name: Oil field, the bundled stand-in
time_limit: 20
matrix:
  - {strategy: plain, proc: lrr}
  - {strategy: plain, proc: rr}
  - {strategy: plain, proc: lr, limit: 60}
  - {strategy: plain, proc: semi-rr, limit: 60}
  - {strategy: plain, proc: no-r, limit: 60}
  - {strategy: auto}
cases:
  shallow riser: {model: "../benchmarks/generated/oil_bundled/shallow/riser_?.onnx"}
  deep riser: {model: "../benchmarks/generated/oil_bundled/deep/riser_?.onnx"}
  shallow field: {problem: ../benchmarks/generated/oil_bundled/problem.yaml, settings: {set: {depth: shallow}}}
  deep field: {problem: ../benchmarks/generated/oil_bundled/problem.yaml, settings: {set: {depth: deep}}}
