# Today's detectors and models, on two cores: all of the paper's BBH space, and the heavy end of its NSBH space.
# docs/results.md has the results.
detectors: [H1, L1, V1]
noise:
  psd: aLIGO175MpcT1800545
  detectors:
    V1: {psd: AdVO4T1800545}
  f_lower: 20
spaces:
  bbh:
    models: &models
      placement: {aligned: IMRPhenomXAS, precessing: IMRPhenomXP}
      signal: IMRPhenomXPHM
      spin_order: -1
    aligned: {convergence: 100, bands: 4}
    precessing: {convergence: 100, bands: 6, filter_slices: 4}
    injections: {count: 6000, batches: 4}
  nsbh:
    chirp_mass: [3.0, 6.0]
    models: *models
    aligned: {convergence: 100, bands: 4}
    precessing: {convergence: 100, bands: 12, filter_slices: 12}
    injections: {count: 2000, batches: 4}
background:
  chunks: 2
  chunk_duration: 128
  chunks_per_job: 2
