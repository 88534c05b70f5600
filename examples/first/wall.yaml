# A first attempt, written before the held-out readings were seen. docs/measured.md credits the data.
# It has no gauges as sensors: the inner one is an input, and the outer one is the answer.
temperature_unit: degC
mesh: {layers: [{name: wall, height: 0.3, cells: 40}]}
materials: {wall: {conductivity: {name: k, mean: 0.7, std: 0.3}, density: 1700, specific_heat: {name: c, mean: 850, std: 250}}}
boundaries:
  - {where: wall.left, flux: {name: q_in, mean: {file: wall.csv, column: Q_in}, std: 0.7, correlation_time: 20000}}
  - {where: wall.right, flux: {name: q_out, mean: -12, std: 20, correlation_time: 10000}}
time: {step: 300}
sensors:
  noise_std: 0.02
  offset_std: 0.1
  drift: {std: 0.05, correlation_time: 20000}
  points: {T_int: [0], T_ext: [0.3]}
prior: {mean: 16, mean_std: 2, std: 2, correlation_length: 0.2, boundary: uniform}
data: {file: wall.csv}
