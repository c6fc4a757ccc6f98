# Run a reactor through a week of changing heat prices. A tank lies between it and the demand,
# so it can make more while heat is cheap. The network is called once for each hour.
sets:
  Hours: 1..168

parameters:
  heat_price[Hours]: {csv: week.csv, column: heat_price}   # for a kelvin above 320
  demand[Hours]: {csv: week.csv, column: demand}           # kmol/h
  feed_price: 10      # for a m3
  capacity: 12        # kmol
  opening_stock: 6
  impurity_limit: 8   # per cent

networks:
  reactor:
    file: reactor.onnx
    inputs: [temperature, feed]
    outputs: [product, impurity]

variables:
  temperature[Hours]: {lower: 325, upper: 375, unit: K}
  feed[Hours]: {lower: 3, upper: 9.5, unit: m3/h}
  made[Hours]: {unit: kmol/h}
  stock[Hours]: {lower: 0, upper: capacity, unit: kmol}   # at the end of the hour

expressions:
  price[t in Hours]: {value: "heat_price[t]", description: Price of heat}

constraints:
  makes[t in Hours]: made[t] == reactor(temperature[t], feed[t]).product
  pure[t in Hours]: reactor(temperature[t], feed[t]).impurity <= impurity_limit
  tank[t in Hours]: stock[t] == (stock[t - 1] if t > 1 else opening_stock) + made[t] - demand[t]
  refilled: stock[168] >= opening_stock

minimize: sum(heat_price[t] * (temperature[t] - 320) + feed_price * feed[t] for t in Hours)
