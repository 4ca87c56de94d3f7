"""One detector's matched filter: from whitened strain to triggers, their χ², and the loudest of them.

`running` drives the fast filter, which is made of `grouping`, `filtering`, `transform`, `peaks` and
`refining`. `reference` is its plain form. `follow_up`, `local_data` and `closeup` go back to the data around
one event. `wavelets`, `chirps` and `cleaning` find glitches and remove them.
"""
