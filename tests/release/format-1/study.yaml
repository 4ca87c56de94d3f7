# The study whose finished folder is kept beside this file. It writes every kind of output.
seed: 3
spaces:
  bbh:
    chirp_mass: [24, 27]
    aligned: {bands: 1, convergence: 10}
    precessing: {bands: 2, convergence: 20}
    injections: {count: 30, batches: 1}
    cross_checks:
      newer: {signal: IMRPhenomXP, template: {aligned: IMRPhenomXAS}, count: 8, batches: 1}
  nsbh:
    mass1: [14, 15]
    mass2: [2.95, 3]
    spin1: [0, 0.15]
    aligned: {bands: 1, convergence: 5}
    precessing: {bands: 1, convergence: 10, minimal_match: 0.97}
    injections: {count: 12, batches: 1, boost_rare: false}
background: {chunks: 2, chunk_duration: 16, chunks_per_job: 2, single_threshold: 4.3}
sensitivity: {mass_bins: 2, angle_bins: 2, min_count: 2}
injection_check: {count: 4}
