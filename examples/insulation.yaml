# A black insulating board under a radiant heater of 50 kW/m². The sensor nearest to the hot face is
# held out. See docs/measured.md.
# Measured by NIST, doi:10.18434/mds2-2940. insulation.csv is cut from MaCFP/matl-db (MIT licence,
# © 2019 MaCFP).
mesh:
  layers: [{name: board, height: 0.0286, cells: 60}]
materials:
  board:
    conductivity: # its data sheet starts at 533 K, and is extrapolated below
      name: k
      mean: {temperatures: [293, 533, 811, 1089], values: [0.035, 0.058, 0.085, 0.125]}
      relative_std: 0.3
      correlation_temperature: 500
    density: 256
    specific_heat: {name: c, mean: 1000, std: 150}
boundaries:
  - where: board.left
    flux: # the heater's known warm-up, times the flux that is absorbed in the end
      times: [0, 5, 35, 90, 150, 300, 1200]
      values: [0.94, 0.94, 0.96, 0.983, 0.995, 1, 1]
      scale: {name: absorbed, mean: 47500, std: 1500}
  - {where: board.left, radiation: {emissivity: 0.95, ambient: 293}}
  - {where: board.left, convection: {coefficient: {name: front, mean: 10, std: 5}, ambient: 293}}
  - {where: board.right, convection: {coefficient: {name: back, mean: 15, std: 10}, ambient: 293}}
time: {step: 2}
sensors:
  noise_std: 0.3
  offset_std: 2
  drift: {std: 2, correlation_time: 300}
  points: {t6: [0.00572], t11: [0.01144], t17: [0.01716]}
  validate: [t6]
prior: {mean: 290.3, mean_std: 1}
data: {file: insulation.csv}
