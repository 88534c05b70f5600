# A synthetic slab under a smooth flux. True values: k 15, c 500, and the column true_q.
temperature_unit: degC
mesh: {layers: [{name: slab, height: 0.02, cells: 40}]}
materials: {slab: {conductivity: {name: k, mean: 15, std: 3}, density: 8000, specific_heat: {name: c, mean: 500, std: 25}}}
boundaries: [{where: slab.left, flux: {name: q, mean: 5000, std: 5000, correlation_time: 150}}]
time: {step: 2}
sensors: {noise_std: 0.02, points: {a: [0.003], b: [0.015]}}
prior: {mean: 20}
data: {file: smooth.csv}
