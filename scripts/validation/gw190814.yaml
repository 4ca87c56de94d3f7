# A narrow space around GW190814's detector-frame masses, for `check_searches recovered`.
extends: modes
spaces:
  gw190814:
    mass1: [20, 30]
    mass2: [2.3, 3.2]
    chirp_mass: [6.38, 6.44]
    mass_ratio: [7.5, 10.5]
    spin1: [0, 0.5]
    spin2: [0, 0.5]
    models:
      placement: {aligned: IMRPhenomXAS, precessing: IMRPhenomXP}
      signal: IMRPhenomXPHM
