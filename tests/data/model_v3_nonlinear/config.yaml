mesh:
  layers: [{name: wax, height: 0.01, cells: 3}]
materials:
  wax:
    conductivity:
      name: k
      mean: {temperatures: [290, 350], values: [0.4, 0.2]}
      relative_std: 0.2
      correlation_temperature: 120
    density: 900
    specific_heat: 2000
    latent_heat: {value: 150000, between: [310, 315]}
heaters:
  foil: {where: wax.left, power: 600, feedback: {per_kelvin: -0.005, reference: 300}}
boundaries:
  - {where: wax.right, radiation: {emissivity: 0.9, ambient: 290}}
  - where: wax.right
    convection: {coefficient: {name: film, mean: 10, std: 3, correlation_time: 900}, ambient: 290}
time: {step: 300, end: 1200}
sensors:
  noise_std: 0.2
  points: {hot: [0.0], cold: [0.01]}
prior: {mean: 300}
goals:
  mean: {mean_of: wax, time: end}
data: {synthetic: {seed: 0, refine: 1}}
