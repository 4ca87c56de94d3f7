"""Do the sky maps that BAYESTAR makes from `skymax export` hold the true places as often as they claim?

    python -m scripts.validation.check_sky_maps CURVES --seed N

It adds IMRPhenomXPHM signals to mock noise in H1, L1 and V1, and searches it with no option but the strain.
BAYESTAR then maps the best candidates, from their exported files. For each signal, the *searched probability*
is that of all the sky which is likelier than its true place. For honest maps it is uniform between 0 and 1.

CURVES is a folder of PSDs, as for `mlgwsc make`. The check needs the extra `skymap`. One that was stopped
carries on. Its figures go into docs/results/sky-map-check.json, and its P–P plot beside them.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from ligo.skymap import io, postprocess
from matplotlib.figure import Figure
from scipy import stats

import skymax
from scripts.docs.recorded import RESULTS
from scripts.validation.mock_data.recipe import Flaws, make_hours
from scripts.validation.mock_data.scoring import FOUND_WITHIN_S, read_stretches
from scripts.validation.pass_marks import Mark, conclude
from skymax.formats.documents import write_json
from skymax.report.sky_maps import SNR_SCALE

_HOURS = 4  # these hold some 500 signals, of which the best hundred have SNRs of about 9 or more
_CONFIDENCE = 0.95


def _mapped(event: Path) -> Path:
    """Run BAYESTAR on one exported file as the how-to says, unless that was done, and return the map."""
    folder, program = event.with_suffix(""), Path(sys.executable).with_name("bayestar-localize-coincs")
    if not (folder / "0.fits").exists():
        options = ["--waveform", "IMRPhenomD", "--f-low", "20", f"--rescale-loglikelihood={SNR_SCALE}"]
        subprocess.run([program, event, event, *options, "--output", folder, "--loglevel=ERROR"], check=True)
    return folder / "0.fits"


def _draw(searched: np.ndarray, half_width: float) -> None:
    figure, line = Figure((4.5, 4.5), layout="constrained"), np.array([0, 1])
    axes = figure.add_subplot(xlim=line, ylim=line, xlabel="searched probability", ylabel="share of signals")
    axes.fill_between(line, line - half_width, line + half_width, color="0.88", label="honest maps, 95%")
    axes.ecdf(searched, label=f"{len(searched)} signals")
    axes.legend(frameon=False, loc="upper left")
    figure.savefig(RESULTS / "sky-map-check.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("curves", type=Path, metavar="CURVES")
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--size", type=int, default=100, help="how many candidates to map")
    parser.add_argument("--folder", type=Path, default=Path("results/sky-maps"), help="keeps the steps")
    args = parser.parse_args()
    folder = args.folder / str(args.seed)
    make_hours(args.curves, folder, args.seed, _HOURS, Flaws(has_third_detector=True))
    rows = skymax.search(folder / "signals", output=folder / "found").candidates[: args.size]
    export = ["export", folder / "found", "--format=coinc-xml", f"--top={args.size}", "--output", folder]
    subprocess.run([sys.executable, "-m", "skymax", *export], check=True)
    stretches = read_stretches(folder)
    time, ra, dec = (np.concatenate([each[key] for each in stretches]) for key in ("gps_time", "ra", "dec"))
    matches = []
    for number, row in enumerate(rows, 1):
        if abs(time[n := np.argmin(np.abs(time - row["gps_time"]))] - row["gps_time"]) < FOUND_WITHIN_S:
            sky = io.read_sky_map(_mapped(folder / f"candidate-{number}.xml"), moc=True)
            matches.append(postprocess.crossmatch(sky, SkyCoord(ra[n], dec[n], unit="rad"), contours=[0.9]))
    searched = np.array([match.searched_prob for match in matches])
    test, half_width = stats.kstest(searched, "uniform"), stats.kstwo.ppf(_CONFIDENCE, len(searched))
    record = {
        "seed": args.seed,
        "least_network_snr": min(row["network_snr"] for row in rows),
        "median_area_deg2": np.median([match.contour_areas[0] for match in matches]),
        "searched_probability": np.sort(searched).round(3),
        "p_value": test.pvalue,
    }
    write_json(RESULTS / "sky-map-check.json", record)
    _draw(searched, half_width)
    conclude([
        Mark("candidates that are signals", len(searched), least=args.size),
        Mark("the P–P plot's largest distance from the diagonal", test.statistic, most=half_width),
    ])  # fmt: skip


if __name__ == "__main__":
    main()
