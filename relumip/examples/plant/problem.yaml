# A stirred reactor turns feed into a product, and some of the product into an impurity.
# Find the settings that earn the most an hour while the impurity stays within its limit.
parameters:
  price: 50           # for a kmol of product
  impurity_limit: 6   # per cent

networks:
  reactor:
    file: reactor.onnx
    inputs: [temperature, feed, catalyst]
    outputs: [product, impurity]

variables:
  temperature: {lower: 320, upper: 380}   # K
  feed: {lower: 2, upper: 8}              # m3/h
  catalyst: {lower: 0.5, upper: 1.8}      # kg/m3
  product: continuous                     # kmol/h
  impurity: {upper: impurity_limit}

constraints:
  makes: product == reactor(temperature, feed, catalyst).product
  spoils: impurity == reactor(temperature, feed, catalyst).impurity

maximize: price * product - 38 * feed - 60 * catalyst - 0.5 * (temperature - 320)
