# The temperature of a 20 W CPU at the start of a record, inferred from 16 sensors on its finned
# heat sink. SI units, degrees Celsius; y is up. mesh.refine 4 gives over 100,000 nodes.
temperature_unit: degC

mesh: {file: ../meshes/finned_sink.msh, scale: 0.001} # the file is in millimetres

materials:
  cpu: {conductivity: 148.0, density: 2330.0, specific_heat: 705.0, source: 3.9e+7}
  paste: {conductivity: 8.0, density: 2600.0, specific_heat: 800.0}
  sink: {conductivity: 237.0, density: 2700.0, specific_heat: 900.0}

boundaries: # adiabatic where nothing is said
  - {where: fins, convection: {coefficient: 90.0, ambient: 25.0}}

time: {step: 0.01, end: 1.0}

sensors:
  noise_std: 0.05
  # In the base of the sink, 1 mm above the paste.
  grid: {x: [0.0075, 0.0225, 4], y: [0.0035, 0.0035, 1], z: [0.0075, 0.0225, 4]}

prior: {mean: 65.0, std: 5.0, correlation_length: 0.015, boundary: robin}

goal: {region: cpu, threshold: 85.0}

data:
  synthetic: {seed: 1, refine: 2}

solver: {tolerance: 0.01}
