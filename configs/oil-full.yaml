# Section 5.3 on the authors' networks: the risers' bounds (tables 13 and 14) and the oil field
# (tables 8 and 9). The fields are cut off at 30 s. The paper's limit is 3600 s.
# Set RELUMIP_DATA, and run `python -m benchmarks.generate oil` first.
name: Oil field, the authors' networks
cases:
  shallow riser:
    model: "../benchmarks/generated/oil_paper/shallow/riser_?.onnx"
    time_limit: 10
    matrix: [{proc: lrr}, {proc: rr}, {proc: lr, limit: 60}, {proc: no-r, limit: 60}]
  deep riser:
    model: "../benchmarks/generated/oil_paper/deep/riser_?.onnx"
    time_limit: 10
    matrix: [{proc: lrr}, {proc: rr}, {proc: lr, limit: 60}, {proc: no-r, limit: 60}]
  field:
    problem: ../benchmarks/generated/oil_paper/problem.yaml
    time_limit: 30
    matrix:
      - {strategy: plain, proc: lrr, set: {depth: shallow}}
      - {strategy: plain, proc: rr, set: {depth: shallow}}
      - {strategy: plain, proc: lr, limit: 60, set: {depth: shallow}}
      - {strategy: plain, proc: semi-rr, limit: 60, set: {depth: shallow}}
      - {strategy: plain, proc: no-r, limit: 60, set: {depth: shallow}}
      - {strategy: auto, set: {depth: shallow}}
      - {strategy: plain, proc: lrr, set: {depth: deep}}
      - {strategy: plain, proc: rr, set: {depth: deep}}
      - {strategy: plain, proc: lr, limit: 60, set: {depth: deep}}
      - {strategy: plain, proc: semi-rr, limit: 60, set: {depth: deep}}
      - {strategy: plain, proc: no-r, limit: 60, set: {depth: deep}}
      - {strategy: auto, set: {depth: deep}}
    expect:
      - {where: {strategy: auto, set: {depth: shallow}}, status: optimal, objective: 1.2863857}
      - {where: {strategy: auto, set: {depth: deep}}, status: optimal, objective: 1.3048782}
  # SEMI-RR needs far longer than the other procedures.
  shallow riser, SEMI-RR:
    model: "../benchmarks/generated/oil_paper/shallow/riser_?.onnx"
    time_limit: 40
    settings: {proc: semi-rr, limit: 60}
  deep riser, SEMI-RR:
    model: "../benchmarks/generated/oil_paper/deep/riser_?.onnx"
    time_limit: 135
    settings: {proc: semi-rr, limit: 60}
