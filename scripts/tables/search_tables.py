"""Tables of the checks of `skymax search`. Each function yields a header and then rows."""

from recorded import Rows, recorded


def events() -> Rows:
    yield ["event", "SNRs", "place by `reweighted`", "place by `bayes`"]
    for name, own in sorted(recorded("event-check")["events"].items()):
        snrs = ", ".join(f"{detector} {snr:.1f}" for detector, snr in own["bayes"]["snr"].items())
        yield [name, snrs, *(own[ranking]["place"] for ranking in ("reweighted", "bayes"))]
