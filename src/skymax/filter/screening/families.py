"""Sorts templates into families, and makes each family's parent.

A parent has as many orthonormal filters as its children have, and they span as much of the children's power
as they can. A child's *match* with it is the root of the share of the child's power that they span. Every
filter here has had its template's delay taken out, so an overlap needs no search over time.
"""

import numpy as np
from scipy import sparse

from skymax.filter.screening.short_filters import ShortFilters
from skymax.kernels.compiling import kernel
from skymax.kernels.fast_math import F32, TWO_PI, cos_sin
from skymax.physics.parameters import Array

# Families are chosen on this many frequencies, in the band that holds the share `_COMPARED_POWER`. Quite
# different templates then match by up to 0.5 by chance, which is too little to join a family.
_POINTS, _COMPARED_POWER = 48, 0.95
_ROUNDS = 2  # of joining the nearest parent, and moving each parent to its children's mean
_AT_ONCE = 128  # templates that meet all the parents in one matrix product
_FAVOUR = 3  # a child counts in the mean as 1 over its squared match to this power, to help the worst served


def choose_families(filters: ShortFilters, least_match: float) -> tuple[Array, Array]:
    """Return each template's family, numbered from 0, and what it adds to its parent.

    A template joins the parent that it matches best, or founds a family if none reaches the `least_match`.
    The second result, (template, parent's filter, template's filter), is the `mixing` of `mean_filters`.
    """
    shares = filters.norms / np.maximum(np.linalg.norm(filters.norms, axis=1, keepdims=True), 1e-30)
    units = orthonormal(_at_few_frequencies(filters))
    children, parents = units * shares[..., None], units[:0]
    # The templates come in order of chirp time, which would put every founder at its family's edge.
    order = np.random.default_rng(0).permutation(len(units))
    for _ in range(_ROUNDS):
        family, parents = _join(children, units, parents, order, least_match**2)
        mixing = np.einsum("niq,njq->nij", parents[family], children.conj())
        mixing /= np.maximum(np.sum(np.abs(mixing) ** 2, axis=(1, 2), keepdims=True), 0.1) ** _FAVOUR
        family = np.unique(family, return_inverse=True)[1]
        parents = orthonormal(mean_filters(children, family, mixing))
        if len(parents) > len(units) / 2:  # with so few children, moving the parents gains nothing
            break
    return family, mixing * shares[:, None]


def mean_filters(filters: Array, family: Array, mixing: Array) -> Array:
    """Return each family's sum of `mixing` @ `filters`, (family, filter, bin), not yet normalised."""
    count, size, bins = filters.shape
    template, row, column = np.indices(mixing.shape).reshape(3, -1)
    places = family[template] * size + row, template * size + column
    matrix = sparse.csr_array((mixing.ravel(), places), shape=((family.max() + 1) * size, count * size))
    return (matrix @ filters.reshape(-1, bins)).reshape(-1, size, bins)


def orthonormal(filters: Array, power: Array | float = 1.0) -> Array:
    """Gram–Schmidt on each row of `filters`, (row, filter, bin), whose overlaps are weighted by `power`.

    A filter that has nothing of its own becomes 0.
    """
    filters = filters.astype(np.complex64)
    for j in range(filters.shape[1]):
        before = np.vecdot(filters[:, j] * power, filters[:, j]).real
        for i in range(j):
            filters[:, j] -= np.vecdot(filters[:, i] * power, filters[:, j])[:, None] * filters[:, i]
        left = np.vecdot(filters[:, j] * power, filters[:, j]).real if j else before
        filters[:, j] *= ((left > 1e-4 * before) / np.sqrt(left + F32(1e-30)))[:, None]
    return filters


@kernel
def advance(spectra: Array, bins: Array, cycles: Array) -> None:
    """Multiply `spectra`, (template, filter, bin), in place by e^(2πi × `bins` × the template's `cycles`)."""
    for n in range(len(spectra)):
        for j in range(spectra.shape[1]):
            for k in range(len(bins)):
                c, s = cos_sin(TWO_PI * cycles[n] * bins[k])
                real, imaginary = spectra[n, j, k].real, spectra[n, j, k].imag
                spectra[n, j, k] = complex(real * c - imaginary * s, real * s + imaginary * c)


def _at_few_frequencies(filters: ShortFilters) -> Array:
    """Return the whitened filters at `_POINTS` frequencies of equal power, with their delays taken out."""
    some = filters.spectra[:: 1 + len(filters.spectra) // 64]
    density = np.mean(np.abs(some) ** 2, axis=(0, 1))
    below = np.cumsum(density * filters.power)
    bins = np.searchsorted(below, _COMPARED_POWER * below[-1] * (np.arange(_POINTS) + 0.5) / _POINTS)
    points = np.ascontiguousarray(filters.spectra[..., bins] / np.sqrt(density[bins] + F32(1e-30)))
    advance(points, bins.astype(float), filters.delay / filters.duration)
    return points


def _join(children: Array, units: Array, parents: Array, order: Array, least: float) -> tuple[Array, Array]:
    """Give each of the `children`, in that `order`, a parent. Returns their families, and all the parents.

    A child whose squared match stays under `least` becomes a parent, as its `units`, for those that follow.
    """
    family, count = np.empty(len(children), int), len(parents)
    conjugates = np.concatenate([parents, units]).conj()
    for first in range(0, len(order), _AT_ONCE):
        rows = order[first : first + _AT_ONCE]
        # This lot's own templates stand after the parents, since any of them may become one.
        conjugates[count : count + len(rows)] = units[rows].conj()
        overlaps = (
            children[rows].reshape(-1, _POINTS) @ conjugates[: count + len(rows)].reshape(-1, _POINTS).T
        )
        family[rows], founders = _best_parents(overlaps, children.shape[1], count, least)
        conjugates[count : count + len(founders)] = units[rows[founders]].conj()
        count += len(founders)
    return family, conjugates[:count].conj()


@kernel
def _best_parents(overlaps: Array, size: int, count: int, least: float) -> tuple[Array, Array]:
    """Return each child's family, and which of the children found new ones, in order.

    overlaps: (filter of a child, filter of a parent or of a child), with `size` filters to each. There are
        `count` parents.
    """
    children = len(overlaps) // size
    family, founders, founded = np.empty(children, np.int64), np.empty(children, np.int64), 0
    power = np.empty(overlaps.shape[1], F32)
    for n in range(children):
        power[:] = 0
        for row in range(n * size, (n + 1) * size):
            for k in range(len(power)):
                power[k] += overlaps[row, k].real ** 2 + overlaps[row, k].imag ** 2
        best, family[n] = F32(least), -1
        for number in range(count + founded):
            column, match = number if number < count else count + founders[number - count], F32(0)
            for k in range(np.uint64(column * size), np.uint64((column + 1) * size)):
                match += power[k]
            if match > best:
                best, family[n] = match, number
        if family[n] < 0:
            family[n], founders[founded] = count + founded, n
            founded += 1
    return family, founders[:founded]
