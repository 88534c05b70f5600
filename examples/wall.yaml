# A brick wall with a thermometer and a heat flux gauge on each face. The outer gauge's second half
# is held out. See docs/measured.md.
# Measured by Gori and others, UCL, 2017. wall.csv is DataOWall.csv of AllenDowney/ModSimPy (MIT
# licence), with the time in seconds.
temperature_unit: degC
mesh:
  layers: [{name: wall, height: 0.3, cells: 40}]
materials:
  wall:
    conductivity: {name: k, mean: 0.7, std: 0.3}
    density: 1700
    specific_heat: {name: c, mean: 850, std: 250}
boundaries: # each gauge and its paste lie between a thermometer and the brick, as a film does
  - where: wall.left
    convection:
      coefficient: {name: inner_gauge, mean: 50, std: 50}
      ambient: {file: wall.csv, column: T_int}
  - where: wall.right
    convection:
      coefficient: {name: outer_gauge, mean: 50, std: 50}
      ambient: {file: wall.csv, column: T_ext}
time: {step: 150}
sensors:
  fluxes: {Q_in: {where: wall.left}, Q_out: {where: wall.right, outward: true}}
  noise_std: {Q_in: 0.3, Q_out: 1}
  validate_after: {Q_out: 129600}
prior: {mean: steady, std: 2, correlation_length: 0.2, boundary: uniform}
doubt: typical
data: {file: wall.csv}
