"""The names that PyCBC, Bilby, cogwheel and the LVK's files give to a binary's masses, spins and distance.

Each quantity has one standard name in skymax, such as mass1_source or spin2_polar. `stored_names` finds the
file's column for each, and `columns.Columns` then offers that column under the standard name.
"""

import re
from collections.abc import Iterable

MASSES = ("mass1", "mass2", "mchirp", "mtotal")
# A mass's standard name ends in its frame, if the file states one. Where it does not, PyCBC means the
# detector frame, but other programs differ.
SOURCE, DETECTOR = "_source", "_detector"

_MASS_NAMES = {
    "mass1": ("mass1", "m1"),
    "mass2": ("mass2", "m2"),
    "mchirp": ("mchirp", "chirpmass", "mc"),
    "mtotal": ("mtotal", "totalmass", "mtot"),
}
# How each frame is written into a mass's name, which goes in place of {}.
_FRAME_NAMES = {
    "": ("{}",),
    SOURCE: ("{}source", "src{}", "{}src", "source{}", "{}sourceframe"),
    DETECTOR: ("{}detector", "{}det", "{}detectorframe", "{}redshifted", "redshifted{}"),
}
# The quantities that each body has. The sign # stands for the body's number, 1 or 2.
_BODY_NAMES = {
    "spin#x": ("spin#x", "s#x", "chi#x"),
    "spin#y": ("spin#y", "s#y", "chi#y"),
    "spin#z": ("spin#z", "s#z", "chi#z", "chi#"),
    "spin#_in_plane": ("chi#inplane", "chi#perp"),
    "spin#_a": ("spin#a", "a#", "spin#magnitude"),
    "spin#_polar": ("spin#polar", "tilt#", "spin#polarangle", "theta#"),
    "spin#_cos_polar": ("costilt#", "costheta#", "cost#"),
    "spin#_azimuthal": ("spin#azimuthal", "phi#", "spin#azimuthalangle"),
    "lambda#": ("lambda#",),
}
# For each standard name, the spellings that files use (as `_bare` leaves them), the preferred one first.
_NAMES: dict[str, tuple[str, ...]] = {
    **{
        mass + frame: tuple(form.format(name) for name in names for form in forms)
        for mass, names in _MASS_NAMES.items()
        for frame, forms in _FRAME_NAMES.items()
    },
    **{
        quantity.replace("#", body): tuple(name.replace("#", body) for name in names)
        for quantity, names in _BODY_NAMES.items()
        for body in "12"
    },
    "q": ("q",),
    "mass_ratio": ("massratio",),
    "eta": ("eta", "symmetricmassratio"),
    "phi_12": ("phi12",),
    "chi_eff": ("chieff",),
    "chi_p": ("chip",),
    "eccentricity": ("eccentricity",),
    "redshift": ("redshift", "z"),
    "distance": ("distance", "luminositydistance", "dluminosity", "dl", "dist"),
    "weight": ("weight", "weights"),
    "log_weight": ("logweight", "logweights", "lnweight", "lnweights"),
}
_QUANTITY = {name: quantity for quantity, names in _NAMES.items() for name in names}
_SKYMAX_UNIT = re.compile(r"[(\[]?(msun|msol|m☉|m⊙|mpc|rad)[)\]]?$")


def _bare(name: str) -> str:
    """Return a column's name in the form in which names are compared: "M_1 (Msun)" becomes "m1".

    Capitals and marks between words are dropped. So is a final unit, if it is the one that skymax assumes.
    """
    return _SKYMAX_UNIT.sub("", re.sub(r"[\s_-]", "", name.lower()))


def is_known(name: str) -> bool:
    """Return whether a file's column `name` is a spelling of any quantity that has a standard name."""
    return _bare(name) in _QUANTITY


def stored_names(names: Iterable[str]) -> dict[str, str]:
    """Return a map from standard name to the file's name, for each quantity among the file's column `names`.

    Of several columns for one quantity, the one with the standard name wins, and then the preferred spelling.
    """
    names = list(names)
    by_bare = {_bare(name): name for name in names}
    column_of = {}
    for quantity, spellings in _NAMES.items():
        if stored := [by_bare[name] for name in spellings if name in by_bare]:
            column_of[quantity] = quantity if quantity in names else stored[0]
    return column_of


def has_masses(names: Iterable[str]) -> bool:
    """Return whether any of a file's column `names` is a component, chirp or total mass, in any frame."""
    return any(quantity.startswith(MASSES) for quantity in stored_names(names))


def looks_like_spin(name: str, body: str) -> bool:
    """Return whether a column of this unknown name may hold some of the spin of `body`, "1" or "2".

    A name with no body's number in it counts for both bodies.
    """
    bare = _bare(name)
    is_spin = re.search(r"spin(?!order)|tilt|^chi(?!rp|sq)|^(a|s|xi|theta)[12]", bare)
    return bool(is_spin) and set(re.findall("[12]", bare)) in (set(), {body})


def looks_like_distance(name: str) -> bool:
    """Return whether a column of this unknown name may hold a distance or a redshift."""
    return bool(re.search(r"redshift|dist|lumin|comoving|^z(merge\w*)?$|^d[lc]?(\W|$|gpc)", _bare(name)))
