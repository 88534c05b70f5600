# A first attempt, written before the held-out readings were seen. docs/measured.md credits the data.
temperature_unit: degC
mesh: {axisymmetric: true, thickness: 0.0655, layers: [{name: roll, height: 0.0129, cells: 20}]}
materials: {roll: {conductivity: {name: k, mean: 0.6, std: 0.3}, density: 2107, specific_heat: {name: c, mean: 1050, std: 150}}}
heaters: {joule: {region: roll, power: {mean: {file: battery.csv, column: Q}, std: 0.2, correlation_time: 200}}}
boundaries: [{where: roll.right, convection: {coefficient: {name: h, mean: 30, std: 20}, ambient: {file: battery.csv, column: air}}}]
time: {step: 2}
sensors:
  noise_std: 0.05
  offset_std: 0.2
  drift: {std: 0.1, correlation_time: 500}
  points: {surf: [0.0129], core: [0]}
  validate: [core]
prior: {mean: 8, mean_std: 0.5}
data: {file: battery.csv}
