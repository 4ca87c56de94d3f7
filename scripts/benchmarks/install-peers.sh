#!/usr/bin/env bash
# Install the programs that the benchmarks compare against into .venv-peers, at the top of the checkout.
# They get an environment of their own because PyCBC needs an older numpy than skymax may use.
# PyCBC also needs the FFTW libraries: on Debian, `apt-get install libfftw3-dev`.
# With the word `mbank`, install that into .venv-mbank instead. It needs older libraries, and 6 GB for PyTorch.
set -euo pipefail

top="$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)"
peers="$top/.venv-peers"

if [ "$*" = mbank ]; then
    "${PYTHON:-python3}" -m venv "$top/.venv-mbank"
    "$top/.venv-mbank/bin/python" -m pip install gw-mbank==1.1.2 lalsuite==7.22 numpy==1.26.4 scipy==1.13.1 \
        python-ligo-lw==1.8.4 torch==2.16.0 glasflow==0.4.1 ray==2.61.0
    echo "mbank is in $top/.venv-mbank"
    exit
elif [ $# != 0 ]; then
    echo "usage: $0 [mbank]" >&2
    exit 2
fi

"${PYTHON:-python3}" -m venv "$peers"
"$peers/bin/python" -m pip install \
    pycbc==2.11.0 sbank==1.0.6 lalsuite==8.0.2 numpy==2.3.5 scipy==1.16.3 python-ligo-lw==1.8.4 \
    matchedfilter==0.1.0a9

# Without FFTW, PyCBC falls back on a slower transform, which would flatter the comparison.
"$peers/bin/python" -c "import pycbc.fft.fftw, sbank.bank"
echo "The peers are in $peers"
