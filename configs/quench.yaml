# The boiling curve h(T) of an oil, from the centre of a 12.5 mm nickel-alloy probe that is quenched.
temperature_unit: degC

mesh:
  axisymmetric: true
  layers: [{name: probe, height: 0.00625, cells: 24}] # along the radius

materials:
  probe:
    conductivity: {temperatures: [20, 900], values: [14.8, 28.6]}
    density: 8420
    specific_heat: {temperatures: [20, 500, 900], values: [445, 535, 630]}

boundaries:
  - where: probe.right
    radiation: {emissivity: 0.7, ambient: 40}
  - where: probe.right
    convection:
      ambient: 40
      coefficient: # a guess: convection, then boiling, and above that a blanket of vapour
        name: boiling_curve
        mean: {temperatures: [40, 300, 550, 750, 850], values: [300, 600, 3000, 500, 300]}
        relative_std: 0.5
        correlation_temperature: 120

time: {step: 0.1, end: 60}

sensors:
  noise_std: 0.5
  points: {centre: [0.0]}

prior: {mean: 850, mean_std: 2}

goals:
  surface: {points: {surface: [0.00625]}, time: all}

data:
  synthetic: {seed: 1}
