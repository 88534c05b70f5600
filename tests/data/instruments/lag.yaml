# A synthetic cell whose surface sensor lags by 10 s. True values: k 0.4, c 1100, h 40, and the column core.
temperature_unit: degC
mesh: {axisymmetric: true, thickness: 0.065, layers: [{name: roll, height: 0.013, cells: 20}]}
materials: {roll: {conductivity: {name: k, mean: 0.5, std: 0.2}, density: 2100, specific_heat: {name: c, mean: 1100, std: 150}}}
heaters: {joule: {region: roll, power: {file: lag.csv, column: Q}}}
boundaries: [{where: roll.right, convection: {coefficient: {name: h, mean: 40, std: 20}, ambient: 20}}]
time: {step: 2}
sensors:
  noise_std: 0.05
  offset_std: 0.2
  drift: {std: 0.2, correlation_time: 300}
  points: {surf: [0.013], core: [0]}
  validate: [core]
prior: {mean: 20, mean_std: 0.2}
data: {file: lag.csv}
