temperature_unit: degC
mesh:
  area: 1.0e-4
  perimeter: 0.04
  layers: [{name: chip, height: 0.01, cells: 4}, {name: bar, height: 0.05, cells: 12}]
time: {step: 1}
data: {file: built.csv}
solver: {samples: 200}
materials:
  chip: {conductivity: 130, diffusivity: 8.0e-5, source: {name: map, mean: 0, std: 2.0e+5, correlation_length: 0.01}}
  bar: {conductivity: {name: k, mean: 200, std: 20}, density: 2700, specific_heat: 900}
heaters:
  heater: {region: chip, power: {mean: 3, std: 1, correlation_time: 10}}
boundaries:
  - {where: bar.side, convection: {coefficient: 30, ambient: {file: built.csv, column: air}}}
  - {where: bar.right, temperature: {mean: 25, std: 1}}
sensors:
  noise_std: 0.05
  offset_std: 0.1
  drift: {std: 0.05, correlation_time: 20}
  points: {a: [0.015], b: [0.03], c: [0.045]}
prior: {mean: steady, mean_std: 0.5, std: 0.5, correlation_length: 0.03, boundary: uniform}
goals:
  start: {region: chip}
  chip: {region: chip, time: all}
  average: {mean_of: chip, time: all, threshold: 35}
  ahead: {points: {tip: [0]}, time: [25]}
