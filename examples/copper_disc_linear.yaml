# The copper disc of copper_disc.yaml without its radiation: a case that goalbayes gets wrong.
# See docs/measured.md.
# Measured by NIST, doi:10.18434/mds2-2940. copper_disc.csv is Black-Copper_q50_Temp.csv of
# MaCFP/matl-db (MIT licence, © 2019 MaCFP).
mesh:
  layers: [{name: copper, height: 0.003175, cells: 4}]
materials:
  copper: {conductivity: 401, density: 8933, specific_heat: 385}
boundaries:
  - {where: copper.left, flux: {name: absorbed, mean: 40000, std: 20000}}
  - {where: copper.left, convection: {coefficient: {name: film, mean: 10, std: 5}, ambient: 294}}
time: {step: 0.5, end: 30}
sensors:
  noise_std: 0.1
  points: {Temperature: [0.003175]}
prior: {mean: 294, mean_std: 2}
goals:
  forecast: {points: {back: [0.003175]}, time: 100}
data: {file: copper_disc.csv}
