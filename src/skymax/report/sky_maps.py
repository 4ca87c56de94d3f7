"""Candidates' sky maps for the report, by BAYESTAR. They need ligo.skymap, from the extra `skymap`."""

import importlib.util
import io
import logging
import warnings
from typing import Any

from matplotlib.figure import Figure

from skymax.candidates.candidate import Candidate
from skymax.formats.coinc_xml import coinc_xml
from skymax.report.page import Exhibit

_MODEL = "IMRPhenomD"  # BAYESTAR uses only the template's amplitude, and this model has one for any masses
_LEVELS = (0.5, 0.9)
# BAYESTAR's default scales the SNRs by 0.83, for other pipelines' errors. That would make our maps too wide.
SNR_SCALE = 1.0


def can_map() -> bool:
    return bool(importlib.util.find_spec("ligo") and importlib.util.find_spec("ligo.skymap"))


def sky_map(candidate: Candidate, number: int) -> Exhibit | None:
    """Return the map of the candidate of that `number`, counted from 1, or None if BAYESTAR fails."""
    try:
        with warnings.catch_warnings(action="ignore"):
            figure, areas = _drawn(candidate)
    except Exception as error:  # a map is no reason to lose the search's results
        logging.getLogger(__name__).warning("candidate %d has no sky map: %s", number, error)
        return None
    caption = (
        f"Candidate {number} on the sky, by BAYESTAR. The lines hold 50% and 90% of the probability, in "
        f"{areas[0]:,.0f} and {areas[1]:,.0f} square degrees."
    )
    return Exhibit(f"sky-map-{number}", caption, [], figure)


def _drawn(candidate: Candidate) -> tuple[Figure, list[float]]:
    import ligo.skymap.plot  # noqa: F401 (it adds the projections to matplotlib)
    from ligo.skymap import bayestar, postprocess
    from ligo.skymap.io.events import ligolw

    logging.getLogger("BAYESTAR").setLevel(logging.ERROR)  # it warns that the PSD ends, as it is meant to
    content = coinc_xml(candidate, 0.0)
    (event,) = ligolw.open(io.BytesIO(content), psd_file=io.BytesIO(content)).values()
    f_lower = min(each.band.f_lower for each in candidate.strain.values())
    table = bayestar.localize(event, _MODEL, f_lower, rescale_loglikelihood=SNR_SCALE)
    areas = postprocess.crossmatch(table, contours=_LEVELS).contour_areas
    probability = bayestar.rasterize(table, order=8)["PROB"].data
    figure = Figure((7.0, 3.9))
    axes: Any = figure.add_subplot(projection="astro hours mollweide")
    axes.grid(color="0.85")
    axes.imshow_hpx(probability, nested=True, cmap="cylon")
    levels = postprocess.find_greedy_credible_levels(probability)
    axes.contour_hpx(levels, nested=True, levels=_LEVELS, colors="0.2", linewidths=0.6)
    return figure, areas
