"""Basis waveforms from the separate modes of a model that LAL makes, such as IMRPhenomXPHM.

In the frame that follows the orbit, each mode (l, m) is one chirp. Precession splits it into 2l + 1
*harmonics*, one for each order n of a spherical harmonic about the total angular momentum J:

    H_lmn(f) = h_lm(f) e^(i m γ) e^(i n α) d^l_nm(β),    n = -l … l,

where α, β and γ are the Euler angles of the orbit, at the frequency 2f / m, and d is Wigner's matrix. These
depend only on the masses and spins. Where the observer is, and the orbital phase, only set the factors by
which they add up to h+ and h×: Pratten et al. 2021 (arXiv:2004.06503), section III.

`wigner` has those factors, `tables` gets each mode and its angles from LAL, and `twisting` assembles the
harmonics on any grid.
"""
