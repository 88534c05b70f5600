# A first attempt, written before the held-out readings were seen. docs/measured.md credits the data.
temperature_unit: degC
mesh: {layers: [{name: peat, height: 0.21, cells: 14}, {name: silt, height: 0.89, cells: 40}]}
materials:
  peat: {conductivity: {name: k1, mean: 1.4, std: 0.6}, density: 1000, specific_heat: 1800}
  silt: {conductivity: {name: k2, mean: 1.6, std: 0.5}, density: 1000, specific_heat: {name: c, mean: 3000, std: 1500}}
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
