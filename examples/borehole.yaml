# The conductivity of the sand around a heated borehole. See docs/measured.md.
# Measured by Beier, Smith and Spitler, 2011. borehole_sandbox.txt is
# Beier_Smith_Spitler_2011_SandBox.txt of ibpsa/modelica-ibpsa (BSD 3-clause licence, © Modelica
# Association, IBPSA and contributors).
temperature_unit: degC
mesh:
  axisymmetric: true
  thickness: 18.3
  layers: # from the axis outwards
    - {name: water, height: 0.0236, cells: 2} # the U-tube, as one pipe
    - {name: grout, height: 0.0394, cells: 16, grading: 3}
    - {name: sand, height: 3, cells: 60, grading: 100}
materials:
  # The water is well mixed. It and the grout stand for a cross-section that is not round, so
  # their properties are effective ones.
  water: {conductivity: 1000, density: 1000, specific_heat: {mean: 4000, std: 2000}}
  grout: {conductivity: {mean: 1, std: 0.5}, density: 1900, specific_heat: {mean: 2000, std: 400}}
  sand: {conductivity: {name: sand, mean: 2, std: 1}, density: 2000, specific_heat: 1275}
contacts:
  - {between: [water, grout], resistance: {name: pipe_wall, mean: 0.006, std: 0.006}}
heaters:
  heater: {region: water, power: {file: borehole_sandbox.txt, column: 4, scale: 1056}}
time: {step: 60, end: 93600} # 26 hours
sensors:
  noise_std: 0.012 # by fit
  drift: {std: 0.081, correlation_time: 41000} # by fit
  points: {fluid: [0]}
prior: {mean: 22.09}
data:
  file: borehole_sandbox.txt
  columns: {fluid: [2, 3]} # the mean of the inlet and the outlet
