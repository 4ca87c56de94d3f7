# What precession and higher modes add for heavy binaries in O4, on two cores. docs/results.md has the results.
detectors: [H1, L1, V1]
noise:
  psd: aLIGO175MpcT1800545
  detectors:
    V1: {psd: AdVO4T1800545}
  f_lower: 20
  f_upper: 512
spaces:
  heavy:
    mass1: [30, 380]
    mass2: [3, 200]
    total_mass: [60, 400]
    mass_ratio: [1, 18]
    spin1: [0, 0.99]
    spin2: [0, 0.99]
    # Every bank is of the signals' own family of models, so that none is behind for its model alone.
    models:
      placement: {aligned: IMRPhenomXAS, precessing: IMRPhenomXP, harmonic: IMRPhenomXP}
      signal: IMRPhenomXPHM
    aligned: {convergence: 30}
    precessing: {convergence: 10}
    # Placement tries every viewing angle, and higher modes make the rare edge-on ones hard to match. So the
    # banks with modes have lower minimal matches, and still have the better effective fitting factors.
    fine: {minimal_match: 0.99}
    harmonic: {minimal_match: 0.99}
    modes: {minimal_match: 0.95}
    injections: {count: 1000, batches: 2}
    searches:
      signals: 3200
      batches: 8
      compare: [aligned_bayes, harmonic_bayes, aligned_modes_bayes, modes_bayes]
background:
  chunks: 2
  chunk_duration: 128
  chunks_per_job: 2
thresholds:
  draws: 300
sensitivity: {mass_bins: 3, angle_bins: 4}  # few enough for the signals to fill
