"""The names that PyCBC, Bilby, cogwheel and the LVK's files give to a binary's masses, spins and distance."""

import re
from collections.abc import Iterable

MASSES = ("mass1", "mass2", "mchirp", "mtotal")
# A mass's name ends in its frame. PyCBC's plain masses are the detector's, but other programs differ.
SOURCE, DETECTOR = "_source", "_detector"

_MASS_NAMES = {
    "mass1": ("mass1", "m1"),
    "mass2": ("mass2", "m2"),
    "mchirp": ("mchirp", "chirpmass", "mc"),
    "mtotal": ("mtotal", "totalmass", "mtot"),
}
_FRAME_NAMES = {
    "": ("{}",),
    SOURCE: ("{}source", "src{}", "{}src", "source{}", "{}sourceframe"),
    DETECTOR: ("{}detector", "{}det", "{}detectorframe", "{}redshifted", "redshifted{}"),
}
# In these, # stands for the body's number.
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
# skymax's name for each quantity, and the `_bare` names that it goes by, the preferred first.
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
    """Without capitals, marks between words, or a unit that skymax takes anyway: "M_1 (Msun)" is "m1"."""
    return _SKYMAX_UNIT.sub("", re.sub(r"[\s_-]", "", name.lower()))


def is_known(name: str) -> bool:
    return _bare(name) in _QUANTITY


def stored_names(names: Iterable[str]) -> dict[str, str]:
    """Which of a file's column `names` holds each quantity that it has."""
    names = list(names)
    by_bare = {_bare(name): name for name in names}
    found = {}
    for quantity, known in _NAMES.items():
        if stored := [by_bare[name] for name in known if name in by_bare]:
            found[quantity] = quantity if quantity in names else stored[0]
    return found


def has_masses(names: Iterable[str]) -> bool:
    return any(quantity.startswith(MASSES) for quantity in stored_names(names))


def looks_like_spin(name: str, body: str) -> bool:
    """Whether a column of this unknown name may hold some of the spin of `body`, which is "1" or "2"."""
    bare = _bare(name)
    is_spin = re.search(r"spin(?!order)|tilt|^chi(?!rp|sq)|^(a|s|xi|theta)[12]", bare)
    return bool(is_spin) and set(re.findall("[12]", bare)) in (set(), {body})


def looks_like_distance(name: str) -> bool:
    return bool(re.search(r"redshift|dist|lumin|comoving|^z(merge\w*)?$|^d[lc]?(\W|$|gpc)", _bare(name)))
