# Measured soil temperatures, by NOAA's US Climate Reference Network, station 94082.
# docs/soil.md says how to make soil.csv from NOAA's file.
# x is the depth below the top sensor, which lies 5 cm under the surface.
temperature_unit: degC
mesh:
  layers: [{name: soil, height: 0.95, cells: 95}]
materials:
  # With both ends at given temperatures, only the diffusivity matters.
  soil: {conductivity: 1, diffusivity: {name: diffusivity, mean: 5.0e-7, std: 3.0e-7}}
boundaries:
  - {where: soil.left, temperature: {file: soil.csv, column: soil_5cm}}
  - {where: soil.right, temperature: {file: soil.csv, column: soil_100cm}}
time: {step: 900}
sensors:
  noise_std: 0.038 # by fit
  offset_std: 0.3
  drift: {std: 0.23, correlation_time: 83000} # by fit
  points: {soil_10cm: [0.05], soil_20cm: [0.15], soil_50cm: [0.45]}
  validate: soil_20cm
prior: {mean: 18, std: 2.1, correlation_length: 0.23, boundary: uniform} # its scales by fit
goal: {region: soil}
data: {file: soil.csv}
