temperature_unit: degC
mesh:
  area: 1.0e-4
  perimeter: 0.04
  layers: [{name: chip, height: 0.01, cells: 4}, {name: bar, height: 0.05, cells: 12}]
time: {step: 1}
data: {file: built.csv}
solver: {samples: 200}
materials:
  chip: {conductivity: 130, diffusivity: 8.0e-5}
  bar: {conductivity: 200, density: 2700, specific_heat: 900}
boundaries:
  - {where: bar.side, convection: {coefficient: 30, ambient: {file: built.csv, column: air}}}
sensors:
  noise_std: 0.05
  points: {a: [0.015], b: [0.03], c: [0.045]}
prior: {mean: 30, std: 3, correlation_length: 0.03, boundary: uniform}
goal: {region: chip}
