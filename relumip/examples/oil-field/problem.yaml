# Route eight subsea wells to two risers, and choke them, so as to produce the most oil.
# The model has the shape of problem (14) in Grimstad and Andersson (2019); the field is made up.
# Pressures are in bar, liquids in Sm3/d and gas in 1000 Sm3/d.
sets:
  Wells: 1..8
  Risers: [A, B]

parameters:
  depth: shallow   # or deep: the same field, learnt by narrower and deeper networks
  gas_capacity: 680
  p_a: 20
  p_b: 30
  p_separator[Risers]: {A: p_a, B: p_b}
  p_max[Wells]: [135, 123, 144, 115, 101, 93, 130, 87]
  gas_per_oil[Wells]: [0.16, 0.11, 0.13, 0.09, 0.08, 0.10, 0.14, 0.09]
  water_per_oil[Wells]: [0.15, 0.3, 0.7, 1.1, 1.3, 0.4, 0.05, 0]
  q_max: 1500

networks:
  well[w in Wells]:
    file: "{depth}/well_{w}.onnx"
    inputs: [pressure]   # at the wellhead
    outputs: [oil]
  riser:
    file: "{depth}/riser.onnx"
    inputs: [oil, gas, water, pressure]   # at the inlet
    outputs: [outlet_pressure]

variables:
  open[Wells, Risers]: binary
  p_well[w in Wells]:
    lower: 30
    upper: p_max[w]
  q[Wells, Risers]: {lower: 0, upper: q_max}
  oil[Risers]: {lower: 200, upper: 5000}
  gas[Risers]: {lower: 15, upper: 650}
  water[Risers]: {lower: 0, upper: 3000}
  p_inlet[Risers]: {lower: 30, upper: 150}

constraints:
  inflow[w in Wells]: sum(q[w, r] for r in Risers) == well[w](p_well[w])
  one_riser[w in Wells]: sum(open[w, r] for r in Risers) <= 1
  valve[w in Wells, r in Risers]: q[w, r] <= q_max * open[w, r]
  choke[w in Wells, r in Risers]: implies(open[w, r], p_well[w] >= p_inlet[r])
  oil_sum[r in Risers]: oil[r] == sum(q[w, r] for w in Wells)
  gas_sum[r in Risers]: gas[r] == sum(gas_per_oil[w] * q[w, r] for w in Wells)
  water_sum[r in Risers]: water[r] == sum(water_per_oil[w] * q[w, r] for w in Wells)
  lift[r in Risers]: riser(oil[r], gas[r], water[r], p_inlet[r]) == p_separator[r]
  compressor: sum(gas[r] for r in Risers) <= gas_capacity

maximize: sum(oil[r] for r in Risers)
