# The initial temperature of a CPU, inferred from 30 sensors on its heat sink.
#
#   goalbayes check cpu_cooling.yaml    # validate, and draw the set-up
#   goalbayes run cpu_cooling.yaml      # results go to results/cpu_cooling/
#   goalbayes run cpu_cooling.yaml --set sensors.noise_std=0.1
#
# Units are SI. Paths start from this file's folder. Commented-out lines show alternatives.

temperature_unit: K # or degC, for this file and the results

# A stack of layers, with x across and y up. Add depth and depth_cells for 3-D;
# leave out width and cells for 1-D.
mesh:
  width: 0.02
  cells: 36
  layers: # from the bottom up
    - {name: cpu, height: 0.005, cells: 9}
    - {name: silicone, height: 0.001, cells: 2}
    - {name: sink, height: 0.029, cells: 53}
  refine: 1 # multiplies all cell counts
# mesh: {file: part.msh, scale: 0.001} # from Gmsh, Abaqus and others; here in millimetres

# One entry for each layer, or each named region of a mesh file. Conductivity in W/m/K, and either
# diffusivity in m^2/s or density and specific_heat. An optional source is in W/m^3.
materials:
  cpu: {conductivity: 401.0, diffusivity: 1.11e-4}
  silicone: {conductivity: 148.0, diffusivity: 8.8e-5}
  sink: {conductivity: 237.0, diffusivity: 8.42e-5}

# Each entry has a flux (W/m^2 into the solid), convection or a temperature. The rest of the
# boundary is adiabatic. A flux, source, ambient or temperature may vary in time:
# {times: [0, 1], values: [0, 0.6]} or {file: power.csv, column: flux}.
boundaries:
  - where: [sink.left, sink.right, sink.top]
    convection: {coefficient: 23.8, ambient: 283.0}
  - {where: cpu.bottom, within: {x: [0.002, 0.010]}, flux: 0.6}
  - {where: cpu.bottom, within: {x: [0.013, 0.017]}, flux: 0.3}

# Plain numbers are taken as exact. Write {mean: ..., std: ...} for an input or a material that you
# do not know, and it is inferred too; add correlation_time if it varies.
# heaters: # in W; a 2-D part is mesh.thickness deep, 1 m by default
#   die: {region: cpu, power: {mean: 500, std: 200, correlation_time: 0.02}}

time:
  step: 5.0e-4
  end: 0.05
  scheme: backward-euler # or sdirk2, the default, which is of second order
  # observe_every: 1.0e-3 # seconds between readings; every step by default

sensors:
  noise_std: 0.5 # in K; or one for each sensor: {s1: 0.5, s2: 0.1, ...}
  grid: {x: [0.002, 0.018, 5], y: [0.007, 0.032, 6]} # [first, last, count]; named s1, s2, ...
  # points: {base: [0.01, 0.007], tip: [0.01, 0.032]}
  # file: sensors.csv # columns name, x, y, z
  # offset_std: 0.2 # an unknown constant error of each sensor, from its data sheet
  # drift: {std: 0.1, correlation_time: 60} # and one that wanders
  # response_time: {mean: 2, std: 1} # a lag, in s
  # validate: [s8] # predicted, but kept out of the inference

# What is known of the initial temperature before any reading.
prior:
  mean: 318.0
  correlation_length: 0.002
  std: 2.1
  boundary: uniform # that standard deviation at every node, at walls and on thin parts too
  # mean: steady # for a part that was running before the record began

goal:
  region: cpu # the temperature at each node of this layer
  # mean_of: [cpu, sink] # or volume averages
  # points: {die: [0.01, 0.002]} # or single points
  # time: 0.05 # at this instant, not the initial one; or a list, end or all
  # threshold: 325.0 # the probability that the maximum exceeds this

data:
  synthetic: {seed: 1, refine: 2} # a truth drawn from the prior, on a mesh twice as fine
  # file: readings.csv # or measurements: a time column, and one column for each sensor

# With measurements, admit that the rig is real. Its sensors, lengths, materials and inputs, and
# the scales that you guessed, then become uncertain by a typical amount and are estimated too.
# doubt: typical

solver:
  rank: 20 # or tolerance: 0.01, which chooses the rank from the error
