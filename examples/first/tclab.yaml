# A first attempt, written before the held-out readings were seen. docs/measured.md credits the data.
temperature_unit: degC
# Two lumps of 4 g, 10 cm2 each, as 1 cm layers of a rod; 2 cm2 of air film between them as a contact.
mesh: {area: 1.0e-4, perimeter: 0.1, layers: [{name: a, height: 0.01, cells: 2}, {name: b, height: 0.01, cells: 2}]}
materials:
  a: {conductivity: 400, density: 4000, specific_heat: {name: c1, mean: 500, std: 200}}
  b: {conductivity: 400, density: 4000, specific_heat: {name: c2, mean: 500, std: 200}}
contacts: [{between: [a, b], resistance: {name: gap, mean: 0.03, std: 0.025}}]
heaters:
  h1: {region: a, power: {mean: {file: tclab.csv, column: Q1, scale: 0.01}, std: 0.05, correlation_time: 100}}
  h2: {region: b, power: {mean: {file: tclab.csv, column: Q2, scale: 0.0075}, std: 0.05, correlation_time: 100}}
boundaries: [{where: [a.side, b.side], convection: {coefficient: {name: h, mean: 15, std: 6}, ambient: {name: air, mean: 21, std: 2}}}]
time: {step: 1}
sensors:
  noise_std: 0.1
  offset_std: 1
  drift: {std: 0.2, correlation_time: 100}
  points: {T1: [0.005], T2: [0.015]}
  validate_after: 300
prior: {mean: 20.5, mean_std: 1}
data: {file: tclab.csv}
