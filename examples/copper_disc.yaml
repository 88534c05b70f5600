# A black copper disc on insulation, under a radiant heater. Its first 30 s forecast 100 s.
# See docs/measured.md.
# Measured by NIST, doi:10.18434/mds2-2940. copper_disc.csv is Black-Copper_q50_Temp.csv of
# MaCFP/matl-db (MIT licence, © 2019 MaCFP).
mesh:
  layers:
    - {name: copper, height: 0.003175, cells: 4}
    - {name: board, height: 0.0286, cells: 60}
materials:
  copper:
    conductivity: 401
    density: 8933
    specific_heat: {temperatures: [300, 400, 600], values: [385, 397, 417]}
  board: # its data sheet starts at 533 K, and is extrapolated below
    conductivity:
      name: board_factor
      mean: {temperatures: [293, 533, 811, 1089], values: [0.035, 0.058, 0.085, 0.125]}
      relative_std: 0.3
    density: 256
    specific_heat: 1000
boundaries:
  - where: copper.left
    flux: # the heater's known warm-up, times the flux that is absorbed in the end
      times: [0, 5, 35, 90, 150]
      values: [0.94, 0.94, 0.96, 0.983, 0.995]
      scale: {name: absorbed, mean: 40000, std: 20000}
  - {where: copper.left, convection: {coefficient: {name: film, mean: 10, std: 5}, ambient: 294}}
  - {where: copper.left, radiation: {emissivity: {name: paint, mean: 0.92, std: 0.02}, ambient: 294}}
time: {step: 0.5, end: 30}
sensors:
  noise_std: 0.1
  drift: {std: 1, correlation_time: 100} # the file states an uncertainty of 2 K
  points: {Temperature: [0.003175]}
prior: {mean: 294, mean_std: 2}
goals:
  forecast: {points: {back: [0.003175]}, time: 100}
data: {file: copper_disc.csv}
