# Problem Q4 of Grimstad and Andersson (2019): the least of one network on a level set of another.
sets:
  I: 1..4

networks:
  f: {file: cost.onnx, inputs: [x1, x2, x3, x4], outputs: [cost]}
  g: {file: level.onnx, inputs: [x1, x2, x3, x4], outputs: [level]}

variables:
  x[I]: {lower: -1, upper: 1}

constraints:
  on_level: g(x) == 0

minimize: f(x)
