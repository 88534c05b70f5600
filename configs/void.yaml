# A void in the paste of a CPU, found from the steady temperatures of 12 diodes in its die.
# The readings are simulated by scripts/make_void_readings.py: the void reaches from 12 to 15 mm.
temperature_unit: degC

mesh:
  width: 0.02
  cells: 40
  thickness: 0.02
  layers: # from the bottom up
    - {name: cpu, height: 0.0005, cells: 2}
    - {name: paste, height: 0.0001, cells: 1}
    - {name: sink, height: 0.004, cells: 6}

materials:
  cpu: {conductivity: 148.0}
  paste: {conductivity: {name: paste, mean: 4.0, std: 3.0, correlation_length: 0.004}}
  sink: {conductivity: 237.0}

heaters:
  cores: {region: cpu, power: 80.0}

boundaries:
  - where: sink.top
    convection: {coefficient: 5000.0, ambient: 30.0}

time: steady

sensors:
  noise_std: 0.3
  grid: {x: [0.001, 0.019, 12], y: [0.0, 0.0, 1]}

goals:
  hottest: {maximum_of: cpu, threshold: 90.0}

data: {file: void_readings.csv}

solver: {inference: mcmc, evaluations: 8000} # Laplace's approximation is at its limit here
