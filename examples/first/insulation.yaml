# A first attempt, written before the held-out readings were seen. docs/measured.md credits the data.
# It has no radiation: the surface temperature is a process about the radiative balance at 47.5 kW/m2.
mesh: {layers: [{name: board, height: 0.0286, cells: 60}]}
materials: {board: {conductivity: {name: k, mean: 0.08, std: 0.03}, density: 256, specific_heat: {name: c, mean: 1000, std: 150}}}
boundaries:
  - {where: board.left, temperature: {name: surface, mean: 930, std: 60, correlation_time: 600}}
  - {where: board.right, convection: {coefficient: {name: h, mean: 15, std: 10}, ambient: 293}}
time: {step: 2}
sensors:
  noise_std: 0.3
  offset_std: 2
  drift: {std: 2, correlation_time: 300}
  points: {t6: [0.00572], t11: [0.01144], t17: [0.01716]}
  validate: [t6]
prior: {mean: 290.3, mean_std: 1}
data: {file: insulation.csv}
