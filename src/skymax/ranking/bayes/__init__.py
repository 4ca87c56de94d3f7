"""The coherent Bayes factor, which `statistics.bayes` ranks by.

Start with `factor`, which defines it. `monte_carlo` works it out, from the tables of `sources` and
`distance_integral`. `reference` is its plain form, for checks, and `trials` has the trial signals that give
its rate of false alarms.
"""
