#!/usr/bin/env bash
# Install the programs that the benchmarks compare against into .venv-peers, at the top of the checkout.
# They get an environment of their own because PyCBC needs an older numpy than skymax may use.
# PyCBC also needs the FFTW libraries: on Debian, `apt-get install libfftw3-dev`.
set -euo pipefail

peers="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/.venv-peers"

"${PYTHON:-python3}" -m venv "$peers"
"$peers/bin/python" -m pip install \
    pycbc==2.11.0 sbank==1.0.6 lalsuite==8.0.2 numpy==2.3.5 scipy==1.16.3 python-ligo-lw==1.8.4

# Without FFTW, PyCBC falls back on a slower transform, which would flatter the comparison.
"$peers/bin/python" -c "import pycbc.fft.fftw, sbank.bank"
echo "The peers are in $peers"
