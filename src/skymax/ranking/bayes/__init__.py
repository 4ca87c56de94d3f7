"""The coherent Bayes factor, which `statistics.bayes` ranks by.

`factor` computes it, from the tables of `sources`. `reference` is its plain form, for checks, and `trials`
has the trial signals that give its rate of false alarms.
"""
