temperature_unit: degC
mesh:
  area: 1.0e-4
  layers: [{name: bar, height: {mean: 0.05, std: 0.001}, cells: 10}]
time: {step: 1}
data: {file: built.csv}
materials:
  bar: {conductivity: {name: k, mean: 200, std: 20}, density: 2700, specific_heat: 900}
lumps:
  block: {capacity: 2, links: [{where: bar.left, conductance: 1}]}
heaters:
  heater: {lump: block, power: {mean: 3, std: 1, correlation_time: 10}}
boundaries:
  - {where: bar.right, temperature: 25}
sensors:
  noise_std: {a: 0.05, b: 0.05, q: 200}
  response_time: {a: 2}
  points: {a: [0.015], b: [0.03]}
  fluxes: {q: {where: bar.right, outward: true}}
  validate_after: {b: 20}
prior: {mean: steady}
doubt: {offset: none, drift: none, scales: none, materials: none}
goals:
  average: {mean_of: bar, time: all}
