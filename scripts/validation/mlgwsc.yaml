# MLGWSC-1's population, for `skymax place` and `skymax search`. The curve only places the bank.
noise: {psd: aLIGO140MpcT1800545, f_lower: 20}
spaces:
  mlgwsc:
    mass1: [7, 50]
    mass2: [7, 50]
    spin1: [0, 0.99]
    spin2: [0, 0.99]
    models: {signal: IMRPhenomXPHM}
    aligned: {minimal_match: 0.97}
    fine: {minimal_match: 0.985}
    harmonic: {minimal_match: 0.975}
sensitivity: {weight_exponent: 0}
data: {ranking: bayes, slide_events: 150}
