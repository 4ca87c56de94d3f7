# The studies that fit_forecast.py runs. Each is a config of its own.
shared:
  short: &short {chunks: 1, chunk_duration: 128}
  phenom_x: &x {placement: {aligned: IMRPhenomXAS, precessing: IMRPhenomXP}, signal: IMRPhenomXP, spin_order: -1}
fit:
  paper_bbh:
    spaces:
      bbh: {aligned: {convergence: 300}, precessing: {convergence: 300}, injections: {count: 2000, batches: 1}}
    background: *short
  paper_nsbh_band:
    spaces:
      nsbh: {chirp_mass: [3.6, 4.0], aligned: {bands: 1}, injections: {count: 300, batches: 1}}
    background: *short
  design_bbh_15hz:
    noise: {psd: aLIGOZeroDetHighPower, f_lower: 15}
    spaces:
      bbh: {chirp_mass: [14, 40], aligned: {bands: 1}, precessing: {convergence: 30, bands: 1}, injections: {count: 1000, batches: 1}}
    background: *short
  o4_xp_bbh:
    noise: {psd: aLIGO175MpcT1800545, f_lower: 20}
    spaces:
      bbh: {chirp_mass: [15, 20], models: *x, aligned: {bands: 1}, precessing: {bands: 1}, injections: {count: 500, batches: 1}}
    background: *short
  ce_heavy_8hz:
    noise: {psd: CosmicExplorerP1600143, f_lower: 8, f_upper: 512}
    spaces:
      bbh: {chirp_mass: [30, 43], aligned: {bands: 1}, precessing: {convergence: 50, bands: 1}, injections: {count: 500, batches: 1}}
    background: *short
  high_ratio_30hz:
    spaces:
      uneven:
        mass1: [30, 60]
        mass2: [3, 6]
        mass_ratio: [10, 20]
        spin1: [0, 0.8]
        spin2: [0, 0.8]
        aligned: {bands: 1}
        precessing: {convergence: 30}
        injections: {count: 500, batches: 1}
    background: *short
  et_heavy_5hz:
    noise: {psd: EinsteinTelescopeP1600143, f_lower: 5, f_upper: 256}
    sensitivity: {angle_frequency: 10}
    spaces:
      heavy:
        mass1: [50, 200]
        mass2: [50, 200]
        mass_ratio: [1, 3]
        spin1: [0, 0.9]
        spin2: [0, 0.9]
        models: *x
        aligned: {bands: 1}
        precessing: {bands: 1}
        injections: {count: 500, batches: 1}
    background: *short
  aplus_bbh_10hz:
    noise: {psd: aLIGOAPlusDesignSensitivityT1800042, f_lower: 10}
    spaces:
      bbh: {chirp_mass: [16, 24], aligned: {bands: 1}, precessing: {convergence: 50}, injections: {count: 1000, batches: 1}}
    background: *short
  network_xphm_20hz:
    detectors: [H1, L1, V1]
    noise: {psd: aLIGO175MpcT1800545, detectors: {V1: {psd: AdVO4T1800545}}, f_lower: 20}
    spaces:
      bbh:
        chirp_mass: [20, 43]
        models: {placement: {aligned: IMRPhenomXAS, precessing: IMRPhenomXP}, signal: IMRPhenomXPHM}
        aligned: {bands: 1}
        precessing: {bands: 1}
        injections: {count: 300, batches: 1}
    background: *short
  bns_25hz:
    noise: {psd: aLIGO175MpcT1800545, f_lower: 25}
    spaces:
      bns:
        mass1: [1.2, 1.6]
        mass2: [1.2, 1.6]
        spin1: [0, 0.3]
        spin2: [0, 0.05]
        chirp_mass: [1.18, 1.24]
        models: {placement: {aligned: TaylorF2, precessing: SpinTaylorF2}, signal: SpinTaylorF2}
        aligned: {bands: 1}
        precessing: {bands: 1}
        injections: {count: 500, batches: 1}
    background: *short
  kagra_network_12hz:
    detectors: [H1, L1, K1]
    noise: {psd: aLIGODesignSensitivityP1200087, detectors: {K1: {psd: KAGRADesignSensitivityT1600593}}, f_lower: 12}
    spaces:
      bbh: {chirp_mass: [10, 14], aligned: {bands: 1}, precessing: {bands: 2}, injections: {count: 1000, batches: 1}}
    background: *short
  india_network_14hz:
    detectors: [L1, I1, V1]
    noise: {psd: aLIGOAPlusDesignSensitivityT1800042, detectors: {V1: {psd: AdVDesignSensitivityP1200087}}, f_lower: 14}
    spaces:
      bbh: {chirp_mass: [13, 18], aligned: {bands: 1}, precessing: {bands: 2}, injections: {count: 800, batches: 1}}
    background: *short
check:
  ce_5hz:
    noise: {psd: CosmicExplorerP1600143, f_lower: 5, f_upper: 256}
    sensitivity: {angle_frequency: 10}
    spaces:
      heavy:
        mass1: [35, 120]
        mass2: [25, 120]
        mass_ratio: [1, 3]
        spin1: [0, 0.8]
        spin2: [0, 0.8]
        aligned: {bands: 2}
        precessing: {bands: 2}
        injections: {count: 1000, batches: 1}
    background: *short
  uneven_network_16hz:
    detectors: [H1, V1, K1]
    noise:
      psd: aLIGODesignSensitivityT1800044
      detectors: {V1: {psd: AdVO4T1800545}, K1: {psd: KAGRA80MpcT1800545}}
      f_lower: 16
    spaces:
      bbh: {chirp_mass: [11, 16], aligned: {bands: 1}, precessing: {bands: 2}, injections: {count: 800, batches: 1}}
    background: *short
  o4_nsbh_18hz:
    noise: {psd: aLIGO175MpcT1800545, f_lower: 18}
    spaces:
      nsbh: {chirp_mass: [4.3, 6], aligned: {bands: 1}, precessing: {convergence: 50, bands: 2}, injections: {count: 400, batches: 1}}
    background: *short
  o3_xp_24hz:
    noise: {psd: aLIGO140MpcT1800545, f_lower: 24}
    spaces:
      bbh: {chirp_mass: [6, 9], models: *x, aligned: {bands: 1}, precessing: {bands: 2}, injections: {count: 600, batches: 1}}
    background: *short
  mass_gap_30hz:
    spaces:
      gap:
        mass1: [15, 30]
        mass2: [2.5, 4]
        spin1: [0, 0.7]
        spin2: [0, 0.3]
        aligned: {bands: 1}
        precessing: {convergence: 100, bands: 2}
        injections: {count: 1000, batches: 1}
    background: {chunks: 2, chunk_duration: 256}
