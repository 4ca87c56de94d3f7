"""One detector's matched filter: from whitened strain to triggers, their χ², and the loudest of them.

`running` drives the fast filter, which is made of `grouping`, `filtering`, `blocks`, `packing`, `transform`,
`peaks`, `refining` and `screening`. `reference` is its slow and simple form. `scanning` reads its series in
many short windows. `follow_up`, `local_data` and `closeup` go back to the data around one event. `wavelets`,
`chirps` and `cleaning` find glitches and remove them.
"""
