# PTF beside the paper's two searches, on a band of its NSBH space that holds mass ratios from 1.6 to 12.
spaces:
  nsbh:
    chirp_mass: [3.3, 3.6]
    aligned: {convergence: 300}
    precessing: {convergence: 300}
    injections: {count: 500, batches: 1}
    searches:
      signals: 1000
      compare: [aligned_snr, skymax_snr, ptf_snr, ptf_split_snr]
background:
  chunks: 2
  chunk_duration: 128
  chunks_per_job: 2
thresholds:
  draws: 500
