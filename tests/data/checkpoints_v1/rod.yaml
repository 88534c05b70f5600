# The config of the checkpoints beside it, which were saved with each solver.method.
mesh: {layers: [{name: core, height: 0.3, cells: 6}, {name: skin, height: 0.7, cells: 14}]}
materials:
  core: {conductivity: 2.0, diffusivity: 1.0e-3}
  skin: {conductivity: 1.0, diffusivity: 2.0e-3}
boundaries: [{where: skin.right, temperature: 295.0}]
time: {step: 1.0, end: 20.0}
sensors: {noise_std: 0.1, points: {a: [0.35], b: [0.6]}}
prior: {mean: 300.0, correlation_length: 0.4, std: 3.0}
goal: {region: core}
data: {synthetic: {seed: 1, refine: 1}}
