"""Fitting factors from sbank's Bank.argmax_match, with cached waveforms.

`peer_fitting.sbank_engine` runs this under the peers' Python.
"""

import argparse
from collections.abc import Iterator

import h5py
import numpy as np
from sbank.bank import Bank
from sbank.waveforms import AlignedSpinTemplate, PrecessingSpinTemplate, waveforms

Row = dict[str, float]


def rows(path: str) -> Iterator[Row]:
    with h5py.File(path) as file:
        columns = {name: item[()].tolist() for name, item in file.items() if isinstance(item, h5py.Dataset)}
    for values in zip(*columns.values(), strict=True):
        yield dict(zip(columns, values, strict=True))


def waveform(approximant: str, row: Row, bank: Bank, duration: float) -> AlignedSpinTemplate:
    """Build a waveform directly, since sbank's HDF reader swaps inclination and polarisation.

    sbank takes its frequency step from the longest duration nearby, so stating one sets the step.
    """
    kind = waveforms[approximant]
    masses = row["mass1"], row["mass2"]
    if not issubclass(kind, PrecessingSpinTemplate):
        return kind(*masses, row["spin1z"], row["spin2z"], bank, duration=duration)
    return kind(
        *masses,
        *(row[f"spin{body}{axis}"] for body in "12" for axis in "xyz"),
        # Overhead, sbank's antenna pattern is (cos 2ψ, sin 2ψ).
        theta=0.0,
        phi=0.0,
        psi=row.get("angle", 0.0) / 2,
        iota=row["inclination"],
        orb_phase=row.get("coa_phase", 0.0),
        bank=bank,
        duration=duration,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("--bank", "--signals", "--psd", "--output"):
        parser.add_argument(name, required=True)
    for name in ("--f-lower", "--f-upper", "--duration", "--window"):
        parser.add_argument(name, type=float, required=True)
    args = parser.parse_args()

    frequencies, psd = np.loadtxt(args.psd, unpack=True)
    bank = Bank(
        lambda f: np.interp(f, frequencies, psd),
        args.f_lower,
        cache_waveforms=True,
        nhood_size=args.window,
        nhood_param="tau0",
        fhigh_max=args.f_upper,
    )
    for row in rows(args.bank):
        bank.insort(waveform(row["approximant"].decode(), row, bank, args.duration))
    signals = (waveform("IMRPhenomPv2", row, bank, args.duration) for row in rows(args.signals))
    np.savetxt(args.output, [bank.argmax_match(signal)[0] for signal in signals])


if __name__ == "__main__":
    main()
