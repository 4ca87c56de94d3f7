"""The steps that only rearrange banks: splitting a space into mass bands, merging, and converting."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from skymax.bank.mass_bands import split
from skymax.errors import InputError
from skymax.formats.bank import distinct_rows, read_bank, write_bank
from skymax.formats.documents import write_document
from skymax.formats.provenance import Provenance
from skymax.physics.parameters import chirp_mass
from skymax.stages import dependencies
from skymax.stages.context import Context

_log = logging.getLogger(__name__)


def split_into_bands(context: Context, kind: str, coarse: Path, output: Path) -> None:
    """Cut the space into cells of chirp mass and mass ratio, which one placement job each will fill.

    coarse: a quick bank, whose templates show where the full bank will be dense
    """
    settings, binaries = context.space.bank(kind), context.read_bank(coarse).binaries
    is_balanced = settings.band_spacing == "balanced"
    ranges = split(context.space.region(), binaries, settings.bands, settings.mass_ratio_splits, is_balanced)
    cells = [{"chirp_mass": masses, "mass_ratio": ratios} for masses, ratios in ranges]
    provenance = context.provenance(dependencies.bands(context.config, context.name, kind))
    write_document(output, "bands", provenance, {"cells": cells})


def merge(context: Context, kind: str, banks: Sequence[Path], output: Path) -> None:
    """Join the config's `bank` or `seed_bank` and the files `banks` into one file.

    Repeated templates are dropped. The others are sorted by chirp mass, so that their order does not depend
    on how placement was cut into jobs. But a user's finished `bank` keeps all its rows in order, so that a
    `template_id` is also a row of the user's file.

    kind: the kind of bank, such as "aligned", whose section of the config applies
    """
    settings = context.space.bank(kind)
    paths: list[Path | str] = [*filter(None, [settings.bank or settings.seed_bank]), *banks]
    if not paths:
        raise InputError("there is nothing to merge: name some banks")
    bank = context.read_bank(*paths)
    if not settings.bank:
        first = distinct_rows(bank)
        bank = bank[first[np.argsort(chirp_mass(bank.binaries[first]), kind="stable")]]
    write_bank(output, bank, context.provenance(dependencies.merge(context.config, context.name, kind)))
    _log.info("%d templates", len(bank))


def convert(source: Path, output: Path, f_lower: float, approximant: str) -> None:
    """Rewrite a bank in the format of `output`. Rows that lack them get `f_lower` (Hz) and `approximant`."""
    if not output.name.lower().endswith((".hdf", ".h5", ".hdf5", ".xml", ".xml.gz")):
        raise InputError(
            f"{output}: the name must end in .hdf, .h5, .hdf5, .xml or .xml.gz, to say which format to write"
        )
    bank = read_bank(source, f_lower)
    if approximant and (named := int((bank.approximant != "").sum())):
        _log.warning("--approximant is not used for the %d templates that name their own", named)
    bank.approximant[bank.approximant == ""] = approximant
    write_bank(output, bank, Provenance({"converted_from": source.name, "f_lower": f_lower}))
    _log.info("%d templates written to %s", len(bank), output)
