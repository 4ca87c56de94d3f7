"""How many signals a bank or a search would find, averaged over a population.

`effectualness` and `beta` work from fitting factors alone, as the paper does. `comparison` ranks simulated
signals in noise, and `campaign` uses those that a search added to its data. All rest on `volumes`.
"""
