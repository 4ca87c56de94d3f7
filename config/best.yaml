# The paper's two searches beside searches ranked by the Bayes factor, on its full spaces and its noise curve,
# on two cores. docs/results.md has the results.
spaces:
  bbh:
    aligned: {convergence: 300, bands: 4}
    precessing: {convergence: 300, bands: 4, filter_slices: 4}
    fine: {bands: 2}
    harmonic: {bands: 2}
    injections: {count: 20000, batches: 2}
    searches: {signals: 6000, batches: 2}
  nsbh:
    aligned: {convergence: 300, bands: 4, filter_slices: 2}
    precessing: {convergence: 300, bands: 16, filter_slices: 16}
    fine: {bands: 4, minimal_match: 0.98}  # a finer bank finds no more signals
    harmonic: {bands: 4, filter_slices: 4}
    injections: {count: 6000, batches: 4}
    searches: {signals: 4000, batches: 4}
background:
  chunks: 2
  chunk_duration: 128
  chunks_per_job: 2
thresholds:
  draws: 2000
