# Two years of a soil that freezes and thaws. Two of its four inner sensors are held out.
# See docs/measured.md.
# permafrost.csv is cut from mesres.txt of Elchin/GIPL (MIT licence, © 2023 GIPL).
temperature_unit: degC
mesh:
  layers:
    - {name: peat, height: 0.21, cells: 14}
    - {name: silt, height: 0.89, cells: 40}
materials: # the density is nominal, so the heats are per litre. Ice conducts better than water.
  peat:
    conductivity:
      name: peat_factor
      mean: {temperatures: [-40, -1, 0, 20], values: [1.6, 1.6, 0.9, 0.9]}
      relative_std: 0.4
    density: 1000
    specific_heat: 1800
    latent_heat: {value: {name: peat_latent, mean: 130000, std: 60000}, between: [-1, 0]}
  silt:
    conductivity:
      name: silt_factor
      mean: {temperatures: [-40, -2, 0, 20], values: [1.9, 1.9, 1.3, 1.3]}
      relative_std: 0.3
    density: 1000
    specific_heat: {name: c, mean: 2500, std: 1000}
    latent_heat: {value: {name: silt_latent, mean: 100000, std: 50000}, between: [-2, 0]}
boundaries:
  - {where: peat.left, temperature: {file: permafrost.csv, column: z0}}
  - {where: silt.right, temperature: {file: permafrost.csv, column: z1100}}
time: {step: 43200}
sensors:
  noise_std: 0.1
  offset_std: 0.1
  drift: {std: 0.5, correlation_time: 1728000}
  points: {z125: [0.125], z277: [0.277], z506: [0.506], z741: [0.741]}
  validate: [z277, z741]
prior: {mean: steady, std: 2, correlation_length: 0.4, boundary: uniform}
data: {file: permafrost.csv}
