# The whole paper on a cluster: enough noise to count one false alarm in 200 years.
extends: laptop
spaces:
  bbh:
    aligned: {filter_slices: 2}
    precessing: {filter_slices: 4}
    injections: {count: 1000000, batches: 2}
    cross_checks:
      eob: {count: 5000, batches: 8}
  nsbh:
    aligned: {filter_slices: 4}
    precessing: {filter_slices: 64}
    injections: {count: 200000, batches: 10}
    cross_checks:
      time_domain: {count: 5000, batches: 8}
background:
  chunks: 96
  chunk_duration: 2048
  chunks_per_job: 48
  highest_far: 0.1
