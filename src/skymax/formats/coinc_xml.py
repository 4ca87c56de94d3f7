"""Writes one candidate as LIGO_LW XML, with its SNR series and PSDs, as BAYESTAR and GraceDB read it."""

import io
from typing import Any

import numpy as np

from skymax import __version__
from skymax.candidates.candidate import Candidate
from skymax.formats.ligolw_writer import PROGRAM
from skymax.physics.parameters import SPINS, YEAR_S, Array, chirp_mass, total_mass

_RATE_HZ, _HALF_SAMPLES = 4096, 400  # of an SNR series, which reaches about 0.1 s to each side
_PSD_STEP_HZ = 0.125
_OUT_OF_BAND = 1e6  # a PSD must be finite, so outside the band it is this many times its highest value inside
_CLEAR_SNR = (
    4.5  # a quieter peak may be noise, so that detector's series is centred on the loudest one's time
)
# BAYESTAR takes the sign of the phases from the name of a program, and refuses any that it does not know.
_PHASES_OF = "pycbc"
_PHASES_COMMENT = (
    "PyCBC did not write this file: skymax did. This row says that the phases have PyCBC's sign."
)


def coinc_xml(candidate: Candidate, far_per_year: float) -> bytes:
    """Return the file's content."""
    import lal
    from igwn_ligolw import ligolw, lsctables, utils

    try:
        from lalmetaio import series as lal_series
    except ImportError:  # before LALSuite 8
        from lal import series as lal_series
    document = ligolw.Document()
    root = document.appendChild(ligolw.LIGO_LW())

    def add_table(name: str, rows: list[dict[str, Any]]) -> None:
        table = root.appendChild(lsctables.TableByName[name].new())
        for row in rows:
            blanks = zip(table.columnnames, table.columntypes, strict=True)
            table.appendRow(**{column: "" if kind == "lstring" else 0 for column, kind in blanks} | row)

    loudest_time, ifos = candidate.times[candidate.loudest], ",".join(sorted(candidate.times))
    singles, psds, template = [], {}, _template_columns(candidate)
    for number, (detector, time) in enumerate(candidate.times.items()):
        time = time if candidate.snrs[detector] >= _CLEAR_SNR else loudest_time
        offsets = np.arange(-_HALF_SAMPLES, _HALF_SAMPLES + 1) / _RATE_HZ
        snr = candidate.complex_snr(detector, time + offsets)
        peak = {"snr": abs(snr[_HALF_SAMPLES]), "coa_phase": np.angle(snr[_HALF_SAMPLES])}
        singles.append({"event_id": number, "ifo": detector, **template, **peak, **_time_columns(time)})
        start = lal.LIGOTimeGPS(time) + offsets[0]
        series = lal.CreateCOMPLEX8TimeSeries("snr", start, 0, 1 / _RATE_HZ, lal.DimensionlessUnit, len(snr))
        series.data.data = snr
        element = root.appendChild(lal_series.build_COMPLEX8TimeSeries(series))
        element.appendChild(ligolw.Param.from_pyvalue("event_id", number))
        psd = finite_psd(candidate, detector, candidate.strain[detector].band.f_upper)[1]
        psds[detector] = lal.CreateREAL8FrequencySeries(
            "psd", start, 0, _PSD_STEP_HZ, lal.SecondUnit, len(psd)
        )
        psds[detector].data.data = psd
    add_table("process", [
        {"process_id": 0, "program": PROGRAM, "version": __version__, "ifos": ifos},
        {"process_id": 1, "program": _PHASES_OF, "comment": _PHASES_COMMENT},
    ])  # fmt: skip
    add_table(
        "coinc_definer",
        [{"search": "inspiral", "description": "sngl_inspiral<-->sngl_inspiral coincidences"}],
    )
    add_table("time_slide", [{"instrument": detector} for detector in candidate.times])
    ranking = float(candidate.event.ranking[0])
    add_table(
        "coinc_event",
        [{"process_id": 1, "instruments": ifos, "nevents": len(singles), "likelihood": ranking}],
    )
    add_table(
        "coinc_event_map", [{"table_name": "sngl_inspiral", "event_id": n} for n in range(len(singles))]
    )
    add_table("sngl_inspiral", singles)
    rates = dict.fromkeys(("false_alarm_rate", "combined_far"), far_per_year / YEAR_S)
    summary = {"ifos": ifos, "mass": template["mtotal"], "mchirp": template["mchirp"], **rates}
    summary["snr"] = np.linalg.norm(list(candidate.snrs.values()))
    add_table("coinc_inspiral", [summary | _time_columns(float(candidate.event.time[0]))])
    lal_series.make_psd_xmldoc(psds, root)
    content = io.BytesIO()
    utils.write_fileobj(document, content)
    return content.getvalue()


def finite_psd(candidate: Candidate, detector: str, f_max: float) -> tuple[Array, Array]:
    """Return even frequencies from 0 to `f_max` Hz, and a PSD there that is neither zero nor infinite."""
    frequencies = _PSD_STEP_HZ * np.arange(int(f_max / _PSD_STEP_HZ) + 1)
    psd = candidate.psd(detector, frequencies)
    return frequencies, np.minimum(psd, _OUT_OF_BAND * psd[np.isfinite(psd)].max())


def _template_columns(candidate: Candidate) -> dict[str, Any]:
    rows = candidate.template.binaries
    columns = {name: float(rows[name][0]) for name in ("mass1", "mass2", *SPINS)}
    mass, f_final = float(total_mass(rows)[0]), max(each.band.f_upper for each in candidate.strain.values())
    eta = columns["mass1"] * columns["mass2"] / mass**2
    return columns | {"mtotal": mass, "mchirp": float(chirp_mass(rows)[0]), "eta": eta, "f_final": f_final}


def _time_columns(gps: float) -> dict[str, int]:
    seconds = int(np.floor(gps))
    return {"end_time": seconds, "end_time_ns": min(round((gps - seconds) * 1e9), 10**9 - 1)}
