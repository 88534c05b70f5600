# The heat flux into a steel wall, from one thermocouple inside it. See docs/measured.md.
# Measured by Snajdarek, Brno 2019. stator_wall.csv is DATA.csv of
# grdddj/Diploma-Thesis---Inverse-Heat-Transfer (MIT licence, © 2020 Jiří Musil).
temperature_unit: degC
mesh:
  layers: [{name: wall, height: 0.01, cells: 20}]
materials:
  wall: {conductivity: 13.5, density: 7850, specific_heat: 490}
boundaries:
  - where: wall.left
    flux: {name: flux, mean: 0, std: 600, correlation_time: 1500} # its scales by fit
  - where: wall.right
    convection: {coefficient: 13.5, ambient: {file: stator_wall.csv, column: T_amb}}
time: {step: 1}
sensors:
  noise_std: 0.0066 # by fit
  points: {Temperature: [0.00445]}
prior: {mean: 21, mean_std: 1}
data: {file: stator_wall.csv}
