# Every setting, at its default. Delete what you do not change. Paths are relative to this file.
# As it stands this covers both of the paper's spaces in full: `skymax plan` tells what that costs.
# For a first try, narrow each space's chirp_mass. docs/configuration.md explains each key.

# A preset (demo, laptop, paper, o4 or best) or a file to start from. Every key left in this file overrides it.
extends: null

seed: 1                          # all random numbers follow from it
max_waveform_failures: 0.01      # a job fails if a larger share of its waveforms do

# Any two or more of H1, L1, V1, K1 and I1; banks are placed in the first one's noise.
# null is the paper's set-up: H1 and L1, with every signal as H1 sees it.
detectors: null

noise:
  psd: null                      # a LAL curve or a file; null is aLIGOEarlyHighSensitivityP1200087
  asd: null                      # a file of amplitude spectral density, in place of psd
  detectors: {}                  # a detector's own curve, as in {L1: {asd: l1.txt}}
  f_lower: 30                    # Hz
  f_upper: 1024                  # Hz

# Spaces named bbh and nsbh start from the paper's. Any other needs mass1, mass2, spin1 and spin2.
spaces:
  bbh:
    mass1: [3, 97]               # solar masses; the heavier body
    mass2: [3, 97]
    spin1: [0, 0.99]             # dimensionless magnitudes
    spin2: [0, 0.99]
    total_mass: [6, 100]         # null sets no limit, here and in the next two
    mass_ratio: [1, 5]
    chirp_mass: null
    excise_antialigned: true     # leave out binaries whose spins can outweigh the orbit
    models:
      placement:                 # the waveforms that banks are placed with
        aligned: IMRPhenomD
        precessing: IMRPhenomPv2
        harmonic: null           # null is the precessing one, or IMRPhenomPv2 if only LAL can make that
        modes: IMRPhenomXPHM     # or IMRPhenomXHM, for aligned spins
        aligned_modes: IMRPhenomXHM
      template:                  # for fitting factors and filtering; null is the bank's own model
        aligned: null
        precessing: null
      signal: IMRPhenomPv2       # for injections
      spin_order: -1             # twice the post-Newtonian order of spin terms; -1 is all
    aligned:
      minimal_match: 0.97
      coarse_convergence: 5      # as convergence, for the quick first bank that sets the bands
      convergence: 100           # stop at fewer than one acceptance in this many proposals
      bands: 2                   # ranges of chirp mass, placed in parallel
      band_spacing: balanced     # equal numbers of templates; or `equal`, for equal widths
      mass_ratio_splits: 1       # jobs that share each band, by mass ratio
      seed_bank: null            # a file of templates to add to
      bank: null                 # a finished bank, in place of placing one
      filter_slices: 1           # parts of the bank, filtered in parallel
    precessing:                  # the same keys; the aligned bank is its seed
      minimal_match: 0.90
      coarse_convergence: 5
      convergence: 100
      bands: 2
      band_spacing: balanced
      mass_ratio_splits: 1
      seed_bank: null
      bank: null
      filter_slices: 1
    searches:                    # compare the paper's searches with the best ones, by injection
      signals: 0                 # 0 skips this, and the banks that only it needs
      batches: 2
      compare:                   # others: ptf_snr, ptf_split_snr, aligned_modes_bayes, modes_bayes
        [aligned_snr, skymax_snr, aligned_weighted, aligned_coherent, aligned_bayes, harmonic_bayes]
    broad_prior: false           # true: weighted banks and priors take detections as log-uniform in the masses
    searched_bank: precessing    # searches data.strain, with the aligned bank; or any other kind
    fine:                        # aligned templates, placed where the population is; the same keys
      minimal_match: 0.99        # a mean over the detections; 0.97 in other spaces
      coarse_convergence: 2
      convergence: 20
      bands: 2
      band_spacing: balanced
      mass_ratio_splits: 1
      seed_bank: null
      bank: null
      filter_slices: 1
    harmonic:                    # the same for precessing templates, filtered harmonic by harmonic
      minimal_match: 0.99
      coarse_convergence: 2
      convergence: 20
      bands: 2
      band_spacing: balanced
      mass_ratio_splits: 1
      seed_bank: null
      bank: null
      filter_slices: 1
    modes:                       # the same keys, for precessing templates with higher modes
      minimal_match: 0.97
      coarse_convergence: 2
      convergence: 20
      bands: 2
      band_spacing: balanced
      mass_ratio_splits: 1
      seed_bank: null
      bank: null
      filter_slices: 1
    aligned_modes:               # and for aligned templates with higher modes
      minimal_match: 0.97
      coarse_convergence: 2
      convergence: 20
      bands: 2
      band_spacing: balanced
      mass_ratio_splits: 1
      seed_bank: null
      bank: null
      filter_slices: 1
    population:                  # the sources that results are averaged over
      masses: paper              # or uniform, power_law_peak or file, which are in the source frame
      file: null                 # your own draws, with their weights
      mass_frame: null           # source or detector, if the file also has a redshift or a distance
      mass1: null                # null is the space's range, or 5 to 87 for the power law
      mass2: null
      slope: 3.4                 # this and the next five shape power_law_peak
      ratio_slope: 1.1
      peak_share: 0.04
      peak_mass: 34
      peak_width: 3.6
      taper: 4.8
      spin_shape: [1, 1]         # of a beta distribution of magnitudes; [1, 1] is uniform
      tilts: isotropic           # or aligned, or a mixture with the next two keys
      aligned_share: 0.66
      tilt_width: 1.0
      cosmology: Planck18
      redshift_power: 0          # the rate grows as (1 + z) to this power,
      peak_redshift: null        # up to here, and then falls
      decline_power: 2.9         # with this one
      max_redshift: 20
      rate: null                 # mergers a year in a cubic gigaparsec today; gives detections a year
    injections:
      count: 5000
      batches: 2                 # fitting-factor jobs
      boost_rare: true           # draw more where signals are rare, and weight them down
      file: null                 # your own signals, in place of drawn ones
    ## Fitting factors again, under other waveform models. There are none by default.
    # cross_checks:
    #   eob:
    #     signal: SEOBNRv3_opt
    #     template: {aligned: SEOBNRv2_opt, precessing: null}
    #     count: 300
    #     batches: 2
  nsbh:                          # takes the same keys; `nsbh: false` leaves it out
    mass1: [3, 15]
    mass2: [1, 3]
    spin1: [0, 1.0]
    spin2: [0, 0.05]
    chirp_mass: null
    models:
      placement: {aligned: TaylorF2, precessing: SpinTaylorF2}
      signal: SpinTaylorT5
      spin_order: 5

background:
  source: simulated              # or data: the files in data.strain, in place of the chunks
  chunks: 4                      # stretches of simulated noise, for each detector
  chunk_duration: 256            # s
  chunks_per_job: 1
  single_threshold: 5.0          # the SNR of a trigger in one detector
  trigger_window: 1.0            # s; a template keeps its loudest trigger in this time
  lost_triggers: 0.01            # the share of triggers that the filter may lose, for speed
  timing_allowance: 0.005        # s; added to the light travel time between the detectors
  slide_step: 0.1                # s
  cluster_window: 1.0            # s; each slide keeps its loudest coincidence in this time
  max_coincidences: 4000000      # about this many of the loudest are kept for each bank
  highest_far: null              # count only events this rare, a year; far quicker for a long run

thresholds:
  aligned_search_far: 0.01       # false alarms a year, for the aligned search
  sub_search_far: 0.005          # and for each of the precessing search's two sub-searches
  estimate: auto                 # or counted, sampled, extrapolated or predicted
  draws: 400                     # simulated events behind a sampled threshold
  neighbours: 600                # the most templates that each event is filtered with
  min_independent_events: 10     # `auto` uses a counted threshold that rests on this many
  confidence: 0.9                # of the intervals

sensitivity:
  weight_exponent: -0.8333333333333334  # signals are weighted by chirp mass to this power: -5/6
  angle_frequency: 100           # Hz; where the maps' angles are taken
  mass_bins: 10
  angle_bins: 12
  min_count: 20                  # a map leaves out bins with fewer signals, or whose weight rests on a few

injection_check:
  count: 0                       # signals added to noise and searched for; 0 skips this

data:                            # a search of recorded strain: see docs/searching.md
  strain: {}                     # {H1: folder, L1: [file, file]}; empty skips the search
  channels: {}                   # for files with several, as in {H1: "H1:GWOSC-4KHZ_R1_STRAIN"}
  psd: estimate                  # from the strain, or `configured` for the curves under noise
  psd_segment: 4                 # s
  gate_threshold: 50             # raise it to spare glitches below this many standard deviations
  single_threshold: 4.5          # an event needs a trigger in some detector, whose SNR is from this
  highest_threshold: 6.0         # up to this, as high as loses no significant event
  chisq_bins: 16
  ranking: reweighted            # SNR reweighted by chi-squared; or `snr`, or `bayes`
  prior: population              # for `bayes`: the space's population, or `even` over the templates
  single_time: false             # also search the time in which only one detector is live
  signal_rate: null              # for p_astro: signals a year above a network SNR of 10; null infers it
  slide_events: 100              # time-slide events ranked in full, for each factor e in false-alarm rate
  quality_category: 2            # GWOSC's CBC flags are obeyed up to this one; 0 obeys none
  segments: {}                   # files of good times, as in {H1: science.txt}; only those are searched
  vetoes: {}                     # files of times to leave out, as in {H1: "flags.xml#H1:VETO_CAT2"}
  gates: {}                      # files of glitches to cut out, each a centre, a half-width and a taper
  bank_slices: 1                 # parts of the bank, filtered in parallel
  injections: 0                  # signals added to the strain, to measure its sensitive volume
  injection_file: null           # or your own signals, at their own times and distances

cluster:                         # changing these reruns nothing: see docs/clusters.md
  account: null                  # SLURM
  partition: null                # SLURM
  accounting_group: null         # HTCondor
  accounting_user: null          # HTCondor; null is your login name
  memory_scale: 1.0              # multiplies every job's memory request
  time_scale: 1.0                # and its time limit
