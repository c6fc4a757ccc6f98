# A reactor, learnt by a tanh network, makes a product that sells for less the more impurity it has.
# Find the settings that earn the most an hour. The revenue is the product of price and flow.
parameters:
  price: 60           # for a kmol of pure product
  discount: 1.5       # off that price, for each per cent of impurity
  impurity_limit: 6   # per cent

networks:
  reactor:
    file: reactor.onnx
    inputs: [temperature, feed, catalyst]
    outputs: [product, impurity]

variables:
  temperature: {lower: 320, upper: 380}   # K
  feed: {lower: 2, upper: 10}             # m3/h
  catalyst: {lower: 0.5, upper: 2}        # kg/m3

constraints:
  pure: reactor(temperature, feed, catalyst).impurity <= impurity_limit

maximize:
  (price - discount * reactor(temperature, feed, catalyst).impurity)
  * reactor(temperature, feed, catalyst).product
  - 4 * feed ** 2 - 60 * catalyst
