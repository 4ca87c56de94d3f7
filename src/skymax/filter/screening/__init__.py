"""Screening: finding the few times at which a template could trigger, without filtering it at all the others.

Similar templates form a *family*. Its *parent* is their mean, and they are its *children*. Only the parents
are filtered at every time, and over a narrow band. The *sieve* then makes three tests, each of which lets few
through to the next:

1. A sample of a parent's SNR must pass the parent's *mark*. The peak there is then interpolated.
2. That peak must pass a child's *level*, which lies well below the threshold. The child's SNR is then summed
   in the time domain, at a few times about the peak. The samples of its filter in time are its *taps*.
3. The child's peak must pass its *cut*. It then goes to `refining`, as the plain filter's peaks do.

`short_filters` makes the children's filters, and `families` the parents. `levels` sets the marks, levels and
cuts from the share of triggers that may be lost. `design` makes the choices, `screen` packs them, and `sieve`
is the inner loop, for which `marking` filters the parents.
"""
