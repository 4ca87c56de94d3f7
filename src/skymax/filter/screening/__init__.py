"""Screening: finding the few times at which a template could trigger, without filtering it at all the others.

Similar templates form a *family*. Its *parent* is their mean, and they are its *children*. Only the parents
are filtered at every time, and over a narrow band. Where a parent's SNR passes a *level*, which lies well
below the threshold, each child's SNR is summed directly at that one time. That sum is the *sieve*. The few
peaks that pass it go to `refining`, as those of the plain filter do.

`short_filters` makes the children's filters, and `families` the parents. `levels` sets the levels from the
share of triggers that may be lost. `design` makes the choices, `screen` packs them, and `sieve` is the inner
loop.
"""
