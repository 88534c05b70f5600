# The power and the temperature of each block of a chip, from five diodes on the die. The die lies
# under a spreader and a sink that are wider, and the mesh refines itself. SI units; y is up.
temperature_unit: degC

mesh:
  width: 0.010
  depth: 0.008
  refine: auto
  layers: # from the bottom up
    - {name: die, height: 0.0003}
    - {name: paste, height: 0.00003}
    - {name: spreader, height: 0.0015, width: 0.025, depth: 0.025}
    - {name: sink, height: 0.005, width: 0.05, depth: 0.05}

materials:
  die: {conductivity: 130.0, density: 2330.0, specific_heat: 705.0}
  paste: {conductivity: 5.0, density: 2600.0, specific_heat: 800.0}
  spreader: {conductivity: 390.0, density: 8930.0, specific_heat: 385.0}
  sink: {conductivity: 200.0, density: 2700.0, specific_heat: 900.0}

heaters: # in W, at the face that has the transistors
  big: {where: die.bottom, within: &big {x: [0.0, 0.003], z: [0.005, 0.008]}, power: {mean: 9.0, std: 3.0, correlation_time: 0.2}}
  little: {where: die.bottom, within: &little {x: [0.003, 0.005], z: [0.005, 0.008]}, power: {mean: 2.5, std: 0.8, correlation_time: 0.2}}
  graphics: {where: die.bottom, within: &graphics {x: [0.005, 0.010], z: [0.003, 0.008]}, power: {mean: 14.0, std: 4.0, correlation_time: 0.5}}
  cache: {where: die.bottom, within: &cache {x: [0.0, 0.005], z: [0.0015, 0.005]}, power: {mean: 2.0, std: 0.5}}
  neural: {where: die.bottom, within: &neural {x: [0.005, 0.010], z: [0.0015, 0.003]}, power: {mean: 4.0, std: 1.3, correlation_time: 0.1}}
  ports: {where: die.bottom, within: &ports {x: [0.0, 0.010], z: [0.0, 0.0015]}, power: 1.5}

boundaries:
  - {where: sink.top, convection: {coefficient: 2000.0, ambient: 30.0}}

time: {step: 0.01, end: 2.0, observe_every: 0.02}

sensors:
  noise_std: 0.25
  points:
    near_big: [0.0015, 0.0, 0.005]
    near_little: [0.004, 0.0, 0.0065]
    near_graphics: [0.0075, 0.0, 0.0065]
    near_neural: [0.0075, 0.0, 0.0015]
    near_cache: [0.0015, 0.0, 0.003]

prior: {mean: steady}

goals:
  blocks:
    mean_of:
      big: {region: die, within: *big}
      little: {region: die, within: *little}
      graphics: {region: die, within: *graphics}
      cache: {region: die, within: *cache}
      neural: {region: die, within: *neural}
      ports: {region: die, within: *ports}
    time: all
  hottest: {maximum_of: die, time: end, threshold: 70.0}

data:
  synthetic: {seed: 1, refine: 1} # 2 makes them on a mesh of eight times the nodes
