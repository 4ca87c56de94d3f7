# Both spaces over narrow ranges of chirp mass: every stage, in a few minutes on two cores.
# Its thresholds are lower than the paper's, because its banks are a hundred times smaller.
spaces:
  bbh:
    chirp_mass: [9, 14]
    aligned: {bands: 2}
    precessing: {bands: 2}
    injections: {count: 4000, batches: 1}
  nsbh:
    chirp_mass: [4.2, 4.4]
    aligned: {bands: 2}
    precessing: {bands: 2}
    fine: {bands: 1}
    harmonic: {bands: 1}
    injections: {count: 1000, batches: 2}
    searches: {signals: 50, batches: 1}
background:
  chunks: 2
  chunk_duration: 256
thresholds:
  draws: 50
  neighbours: 150
sensitivity:
  mass_bins: 6
  angle_bins: 8
  min_count: 10
injection_check:
  count: 60
