# model.npz was built from this, and is never to be rebuilt: it stands for users' files of format
# version 1. expected.json holds the posteriors of tests/dense.py for the two tables.
temperature_unit: degC
mesh:
  layers:
    - {name: core, height: 0.3, cells: 9}
    - {name: skin, height: 0.7, cells: 21}
materials:
  core: {conductivity: 2.0, diffusivity: 1.0e-3}
  skin: {conductivity: 1.0, diffusivity: 2.0e-3}
boundaries:
  - {where: skin.right, temperature: 22.0}
time: {step: 0.5, end: 20.0}
sensors:
  noise_std: {a: 0.1, b: 0.2, c: 0.1, spare: 0.1}
  points: {a: [0.35], b: [0.6], c: [0.83], spare: [0.45]}
  validate: [spare]
prior: {mean: 27.0, correlation_length: 0.3, std: 3.0}
goal: {region: core, threshold: 27.0}
data: {file: absent.csv, unit: K, missing: [-99], columns: {a: probe}}
solver: {tolerance: 1.0e-4}
