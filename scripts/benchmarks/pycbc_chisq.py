"""PyCBC's power χ² for skymax's triggers. `with_pycbc` runs this under the peers' Python.

pycbc_chisq.py IN.npz OUT.npy
"""

import sys

import numpy as np
from pycbc.types import FrequencySeries, TimeSeries
from pycbc.vetoes import power_chisq
from pycbc.waveform import get_fd_waveform

inputs = np.load(sys.argv[1])
data = TimeSeries(inputs["samples"], delta_t=1 / inputs["rate"]).to_frequencyseries()
psd = FrequencySeries(inputs["psd"], delta_f=data.delta_f)
values = np.empty(len(inputs["times"]))
for row, (mass1, mass2, spin1z, spin2z) in enumerate(inputs["templates"]):
    template = get_fd_waveform(
        approximant="IMRPhenomD", mass1=mass1, mass2=mass2, spin1z=spin1z, spin2z=spin2z,
        f_lower=30, f_final=1024, delta_f=data.delta_f,
    )[0]  # fmt: skip
    template.resize(len(data))
    series = power_chisq(template, data, 16, psd, low_frequency_cutoff=30).numpy()
    is_of_template = inputs["rows"] == row
    values[is_of_template] = np.interp(
        inputs["times"][is_of_template] * inputs["rate"], np.arange(len(series)), series
    )
np.save(sys.argv[2], values)
