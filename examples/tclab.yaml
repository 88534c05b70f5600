# Two heaters, each with a thermistor, as lumps: no mesh is needed. The first 300 s are to forecast
# the rest. See docs/measured.md.
# Measured on the Temperature Control Lab. tclab.csv holds the columns time, Q1, Q2, T1 and T2 of
# Energy_balance_MIMO in APMonitor/arduino (Apache 2.0 licence).
temperature_unit: degC
lumps: # 4 g of steel each, with 10 cm² in the air and 2 cm² towards the other
  first:
    capacity: {name: first_capacity, mean: 2, std: 0.8}
    links:
      - {ambient: 21, conductance: {name: first_to_air, mean: 0.015, std: 0.006}}
      - {lump: second, conductance: {name: between, mean: 0.004, std: 0.003}}
  second:
    capacity: {name: second_capacity, mean: 2, std: 0.8}
    links:
      - {ambient: 21, conductance: {name: second_to_air, mean: 0.015, std: 0.006}}
heaters: # the log has percentages of 1 W and of 0.75 W
  first_heater:
    lump: first
    power: {mean: {file: tclab.csv, column: Q1, scale: 0.01}, std: 0.05, correlation_time: 100}
  second_heater:
    lump: second
    power: {mean: {file: tclab.csv, column: Q2, scale: 0.0075}, std: 0.05, correlation_time: 100}
time: {step: 1}
sensors:
  noise_std: 0.1
  offset_std: 1
  response_time: {name: lag, mean: 15, std: 10} # a thermistor glued to a transistor
  points: {T1: first, T2: second}
  validate_after: 300
prior: {mean: 20.5, mean_std: 1}
doubt: typical
data: {file: tclab.csv}
