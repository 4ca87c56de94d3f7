"""Thin slabs of a space, whose few templates tell `pipeline.pilot` how many the whole space needs.

Two waveforms can only match if the Newtonian chirps that best fit their strongest chirps are nearly equally
long. That *effective chirp time* spans thousands of templates' widths. So the space is cut into a few
*layers* of it, and each layer's proposals have their chirp masses changed until the layer is only a few
templates thick. Such a pressed layer is a *slab*. It fills as the layer would, with far fewer templates.

`sketch` defines chirps. A binary is seen as cos κ h+ + sin κ h×, and `kappa` is κ.
"""

import time
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from skymax.bank.placement import Placement, Progress
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Array, chirp_mass, chirp_time
from skymax.waveforms.model import Model

_MOST_LAYERS = 4  # more would follow the space more closely, but each takes a placement
THICKNESS_RAD = 1.5  # a slab's thickness in rms phase; a template covers about 0.5
# A `Ruler` samples at `_SAMPLES` frequencies, and takes `_SECANT_STEPS` steps to move a proposal. The layers
# are mapped by `_EXAMPLES` proposals.
_SAMPLES, _EXAMPLES, _SECANT_STEPS = 16, 4000, 4


def with_masses_scaled(binaries: Array, factor: Any) -> Array:
    scaled = binaries.copy()
    for name in ("mass1", "mass2"):
        scaled[name] *= factor
    return scaled


class Ruler:
    """Measures effective chirp times (s), weighting the frequencies as most of the binaries `examples` do.

    `seconds_per_rad` is the change of effective chirp time that makes an rms phase difference of one radian.
    """

    def __init__(self, band: NoiseBand, model: Model, examples: Array) -> None:
        self._grid, self._f_lower = band.sparse(_SAMPLES), band.f_lower
        waves = model.proxy.sample(model.proxy.adopt(examples, model.name), self._grid)
        power = np.nan_to_num(waves.astype(float) ** 2).sum(axis=1) + 1e-300
        # A frequency's weight is the share of power that 90% of the examples exceed there.
        weight = np.quantile(power / power.sum(axis=1, keepdims=True), 0.1, axis=0) + 1e-9
        root, f = np.sqrt(weight / weight.sum()), self._grid.frequencies
        # A phase is fitted by a Newtonian chirp one second long, a time shift and a constant.
        shapes = np.column_stack([1.2 * np.pi * f * (f / band.f_lower) ** (-8 / 3), f, np.ones(len(f))])
        # Only the first coefficient of the weighted least-squares fit is kept: the chirp's length (s).
        fit = np.linalg.pinv(root[:, None] * shapes)[:1]
        self._projection = np.ascontiguousarray(fit * root)
        self.seconds_per_rad = float(np.linalg.norm(fit))

    def measure(self, model: Model, binaries: Array, kappa: Array) -> tuple[Array, Array]:
        """Return each chirp's effective chirp time (s), (binary, chirp), and each binary's strongest chirp.

        Which is strongest depends on `kappa`, (binary,), the angle at which the binary is seen.
        """
        proxy_binaries = binaries if model.is_vectorised else model.proxy.adopt(binaries, model.name)
        _, phases, amplitudes = model.proxy.chirps(proxy_binaries, self._grid, self._projection)
        in_signal = np.cos(kappa)[:, None] * amplitudes[:, 0] + np.sin(kappa)[:, None] * amplitudes[:, 1]
        return phases[..., 0], np.argmax(np.abs(in_signal), axis=1)

    def times(self, model: Model, binaries: Array, kappa: Array) -> Array:
        """Return the effective chirp time (s) of each binary's strongest chirp, as seen at its `kappa`."""
        times, leader = self.measure(model, binaries, kappa)
        return times[np.arange(len(times)), leader]

    def moved(self, model: Model, binaries: Array, kappa: Array, wanted: Array) -> Array:
        """Return the binaries with both masses scaled, so that their effective chirp times are near `wanted`.

        It takes a few steps of the secant method in the Newtonian chirp time, which goes as mass^(-5/3).
        """
        rows, moved = np.arange(len(binaries)), binaries
        start = length = chirp_time(chirp_mass(binaries), self._f_lower)
        times, leader = self.measure(model, moved, kappa)
        # Each chirp has a slope, of its effective chirp time against the Newtonian one, `length`.
        slopes = np.ones(times.shape)
        for _ in range(_SECANT_STEPS):
            # A binary that cannot be measured stays where it is. The limits keep `length` positive and the
            # steps moderate, and the 1e-9 keeps the division by `step` finite.
            step = np.nan_to_num((wanted - times[rows, leader]) / slopes[rows, leader])
            step, before = np.clip(step, -0.7 * length, 10 * length) + 1e-9, times
            length = length + step
            moved = with_masses_scaled(binaries, (length / start) ** -0.6)
            times, leader = self.measure(model, moved, kappa)
            slopes = np.clip((times - before) / step[:, None], 0.2, 5)
        return moved


@dataclass(frozen=True)
class Layer:
    """The part of a space that lies in one range of effective chirp time.

    ruler: measures that time
    low, high: the range (s)
    squeeze: the factor, 1 or less, by which the range shrinks to make a slab
    chirp_mass: the range of chirp mass of the proposals that fall in the layer
    """

    ruler: Ruler
    low: float
    high: float
    squeeze: float
    chirp_mass: tuple[float, float]

    @property
    def depth_rad(self) -> float:
        """The layer's thickness before it is pressed, as an rms phase difference."""
        return (self.high - self.low) / self.ruler.seconds_per_rad


@dataclass(frozen=True)
class Slab(Placement):
    """A placement whose proposals are those of one layer, pressed into a slab.

    `acceptances` gathers the numbers of the accepted proposals, batch by batch, to show how the bank grows.
    """

    layer: Layer = field(kw_only=True)
    acceptances: list[Array] = field(default_factory=list, kw_only=True)
    # CPU times in pairs: when each batch of proposals was ready, and when it had been offered to the bank.
    _clock: list[float] = field(default_factory=list, kw_only=True)

    @classmethod
    def of(cls, whole: Placement, layer: Layer) -> "Slab":
        """Return the slab of one `layer` of the placement `whole`.

        It is one stretch, with one minimal match.
        """
        space = replace(whole.space, chirp_mass=layer.chirp_mass)
        # Any `min_proposals` above 0 makes the placement one stretch.
        changes: dict[str, Any] = {"space": space, "min_proposals": 1}
        if whole.fineness:
            changes |= {
                "fineness": None,
                "minimal_match": whole.fineness.equivalent_minimal_match(layer.chirp_mass),
            }
        return cls(**vars(whole) | changes, layer=layer)

    def spent(self) -> float:
        """Return the CPU seconds of placement so far, without those spent in pressing the proposals."""
        # This is the pairs' ends less their starts. A last start that has no end yet is left out.
        return sum(self._clock[1::2]) - sum(self._clock[:-1:2])

    def _advance(self, progress: Progress, binaries: Array, accepted: Array) -> bool:
        self._clock.append(time.process_time())
        self.acceptances.append(progress.proposals + np.flatnonzero(accepted))
        return super()._advance(progress, binaries, accepted)

    def propose(self, count: int, label: object) -> tuple[Array, Array]:
        """Return up to `count` pressed proposals and their angles κ, and note when they were ready."""
        proposals = self._pressed(count, label)
        # This replaces the time of an earlier batch that was never offered, such as the examples.
        self._clock[len(self._clock) // 2 * 2 :] = [time.process_time()]
        return proposals

    def _pressed(self, count: int, label: object) -> tuple[Array, Array]:
        """Draw `count` proposals, and return those that lie in the layer and could be moved into the slab.

        If none lies in the layer, the first is returned as it is, so that the batch is not empty.
        """
        layer, (binaries, kappa) = self.layer, super().propose(count, label)
        times, middle = layer.ruler.times(self.model, binaries, kappa), (layer.low + layer.high) / 2
        inside = (times >= layer.low) & (times <= layer.high)
        if not inside.any() or layer.squeeze == 1:
            return (binaries[inside], kappa[inside]) if inside.any() else (binaries[:1], kappa[:1])
        binaries, kappa = binaries[inside], kappa[inside]
        wanted = middle + layer.squeeze * (times[inside] - middle)
        binaries = layer.ruler.moved(self.model, binaries, kappa, wanted)
        missed = np.abs(layer.ruler.times(self.model, binaries, kappa) - wanted) / layer.ruler.seconds_per_rad
        # A proposal must land within a tenth of the slab's thickness. The closest is kept in any case.
        kept = missed <= max(0.1 * THICKNESS_RAD, np.nanmin(missed))
        return self.model.with_startable_f_ref(binaries[kept], self.band.f_lower), kappa[kept]


def layers(whole: Placement) -> list[Layer]:
    """Cut a placement's space into equally deep layers that hold all but the rarest of its proposals."""
    binaries, kappa = whole.propose(_EXAMPLES, "layers")
    ruler = Ruler(whole.band, whole.model, binaries)
    times, masses = ruler.times(whole.model, binaries, kappa), chirp_mass(binaries)
    low, high = np.nanquantile(times, [0.0005, 0.9995])
    depth = (high - low) / ruler.seconds_per_rad
    # Each layer is at least twice as deep as a slab, unless the whole space is shallower than that.
    count = int(np.clip(depth / (2 * THICKNESS_RAD), 1, _MOST_LAYERS))
    squeeze, filled = min(1.0, count * THICKNESS_RAD / max(depth, 1e-9)), []
    for first, last in pairwise(np.linspace(low, high, count + 1).tolist()):
        if len(inside := masses[(times >= first) & (times <= last)]):
            filled.append(Layer(ruler, first, last, squeeze, (float(inside.min()), float(inside.max()))))
    return filled
