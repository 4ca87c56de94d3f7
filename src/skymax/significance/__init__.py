"""How often noise gives an event above some ranking, and the thresholds and false-alarm rates that follow.

A study's rates are counted in time slides (`counting`), given by formula (`prediction`), or sampled
(`sampling`), and `thresholds` chooses among them. A search's candidates get their rates from `removal`.
"""
