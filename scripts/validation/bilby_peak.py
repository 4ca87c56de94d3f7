"""Finds the peak of the likelihood that bilby_pipe would sample. It runs in bilby_pipe's own environment.

    python bilby_peak.py INI RESULT

It has bilby_pipe make its jobs from the INI file, runs the job that reads the data, and sets up the job that
would sample. It then searches the whole prior, and so knows nothing of skymax's template.
"""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import bilby
import numpy as np
from bilby_pipe.data_analysis import DataAnalysisInput, create_analysis_parser
from bilby_pipe.utils import parse_args
from scipy.optimize import differential_evolution

Parameters = dict[str, float]
_SOLVED = "geocent_time", "luminosity_distance"  # the best of these follow from the other parameters


def _analysis(ini: Path) -> DataAnalysisInput:
    subprocess.run(["bilby_pipe", ini, "--overwrite-outdir"], check=True)
    script = ini.with_name(f"{ini.stem}-bilby") / "submit" / f"bash_{ini.stem}.sh"
    subprocess.run(["bash", script, "generation"], check=True)
    commands = [shlex.split(line) for line in script.read_text().splitlines() if line.startswith("    /")]
    words = next(words for words in commands if words[0].endswith("bilby_pipe_analysis"))
    return DataAnalysisInput(*parse_args(words[1:], create_analysis_parser()))


def _completed(likelihood: bilby.Likelihood, priors: bilby.prior.PriorDict, given: Parameters) -> tuple:
    """Return the best ln likelihood ratio with the `given` parameters, and those with the `_SOLVED` ones."""
    times, detectors = priors["geocent_time"], likelihood.interferometers
    source = given | {"geocent_time": times.minimum, "luminosity_distance": 1.0}
    waves, product, power = likelihood.waveform_generator.frequency_domain_strain(source), 0, 0.0
    for detector in detectors:
        signal, noise = detector.get_detector_response(waves, source), detector.power_spectral_density_array
        product += 4 / detector.duration * detector.frequency_domain_strain * signal.conj() / noise
        power += detector.optimal_snr_squared(signal).real
    rate = 2 * detectors.sampling_frequency
    overlaps = np.fft.irfft(product / 2, int(rate * detectors.duration), norm="forward")
    lag = int(np.argmax(overlaps[: int(rate * (times.maximum - times.minimum))]))
    solved = {"geocent_time": times.minimum + lag / rate, "luminosity_distance": power / overlaps[lag]}
    return overlaps[lag] ** 2 / power / 2, given | solved


def main(ini: Path, result: Path) -> None:
    likelihood, priors = _analysis(ini).get_likelihood_and_priors()
    names = [name for name in priors.non_fixed_keys if name not in (*_SOLVED, *priors.constraint_keys)]

    def at(point: np.ndarray) -> tuple:
        return _completed(
            likelihood, priors, {n: priors[n].rescale(x) for n, x in zip(names, point, strict=True)}
        )

    bounds = [(0.001, 0.999)] * len(names)
    best = differential_evolution(
        lambda x: -at(x)[0], bounds, popsize=8, maxiter=150, tol=0, seed=0, polish=False
    )
    peak = at(best.x)[1]
    place = peak["ra"], peak["dec"], peak["geocent_time"]
    record = {
        "snr": np.sqrt(2 * likelihood.log_likelihood_ratio(peak)),
        "chirp_mass": peak["chirp_mass"],
        "arrival_times": {
            each.name: peak["geocent_time"] + each.time_delay_from_geocenter(*place)
            for each in likelihood.interferometers
        },
    }
    result.write_text(json.dumps(record))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
