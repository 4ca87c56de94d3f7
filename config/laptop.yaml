# The paper's full spaces and banks, with a short background, on two cores. docs/results.md has the results.
spaces:
  bbh:
    aligned: {convergence: 300, bands: 4}
    precessing: {convergence: 300, bands: 4, filter_slices: 4}
    injections: {count: 50000, batches: 4}
    cross_checks:
      eob:
        signal: SEOBNRv3_opt
        template: {aligned: SEOBNRv2_opt}
        count: 300
  nsbh:
    aligned: {convergence: 300, bands: 4, filter_slices: 2}
    precessing: {convergence: 300, bands: 16, filter_slices: 16}
    injections: {count: 12000, batches: 6}
    cross_checks:
      time_domain:
        signal: SpinTaylorT5
        template: {aligned: SpinTaylorT5, precessing: SpinTaylorT5}
        count: 500
background:
  chunks: 2
  chunk_duration: 128
  chunks_per_job: 2
thresholds:
  draws: 2000
