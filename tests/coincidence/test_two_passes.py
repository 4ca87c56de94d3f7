"""Two passes of the filter give the same events above a ranking cut as one pass at the low threshold."""

import json

import numpy as np
import pytest

from skymax.cli.main import main
from skymax.coincidence.slide_group import SlideGroup
from skymax.coincidence.slides import slide
from skymax.coincidence.two_passes import first_threshold, second_pass_templates
from skymax.filter.triggers import Triggers
from skymax.formats.slides import read_slides
from skymax.formats.triggers import read_triggers
from skymax.waveforms.basis import HARMONICS
from skymax.waveforms.snr_rule import SKY_MAXED


@pytest.mark.parametrize(("detectors", "cut"), [(2, 8.0), (3, 9.0), (4, 9.8)])
@pytest.mark.parametrize("rule", [SKY_MAXED, HARMONICS.rule], ids=["sky-maxed", "harmonic"])
def test_no_event_above_the_cut_is_lost(detectors, cut, rule):
    rng, count = np.random.default_rng(detectors), 6000
    group, windows = SlideGroup.with_step(np.array([[0, 9.9]]), 0.1, 4), np.full((detectors,) * 2, 0.03)
    snr = np.sqrt(16 + rng.exponential(3.5, (detectors, count)))
    every = {
        str(d): Triggers(rng.integers(150, size=count), rng.uniform(0, 9.9, count), snr[d].astype(np.float32))
        for d in range(detectors)
    }
    highest = rule.equivalent_threshold(first_threshold(cut, detectors, rule), rule.most_filters)
    first = {name: table[table.snr >= highest] for name, table in every.items()}
    again = second_pass_templates(first, cut)
    kept = {name: t[(t.snr >= highest) | np.isin(t.template_id, again[name])] for name, t in every.items()}
    whole, both, one = (slide(each, group, windows, ranking_cut=cut).events for each in (every, kept, first))
    assert np.array_equal(np.sort(both.ranking), np.sort(whole.ranking))
    assert len(one) < len(whole) - 20
    assert max(map(len, again.values())) < 150 or detectors > 3


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Runs a stage on a small bank, whose rates are sampled, in a folder of its own."""
    folder = tmp_path_factory.mktemp("two-passes")
    config = {
        "spaces": {"bbh": {"chirp_mass": [7, 8]}},
        "background": {"chunks": 4, "chunk_duration": 2048, "single_threshold": 4.8, "highest_far": 30},
        "thresholds": {"draws": 20, "neighbours": 50},
    }
    (folder / "config.yaml").write_text(json.dumps(config))

    def run(command, status=0):
        words = [str(folder / word) if word.endswith(".hdf") else word for word in command.split()]
        assert main([*words, "--space", "bbh", "--config", str(folder / "config.yaml")]) == status
        return words[-1]

    run("place --kind aligned --output bank.hdf")
    run("predict --bank bank.hdf --estimate sampled --output rates.hdf")
    return run


def _background(study, name, options):
    triggers = study(f"filter --bank bank.hdf --chunk 0 1 2 3 {options} --output {name}.hdf")
    study(f"slides --bank bank.hdf --triggers {name}.hdf --output {name}-slides.hdf")
    path = study(f"background --slides {name}-slides.hdf --output {name}-background.hdf")
    return read_triggers(triggers)[0]["H1"].triggers, read_slides(path, "background")[0]


@pytest.mark.slow
def test_the_count_above_the_cut_is_the_full_count(study):
    (all_triggers, full), (few_triggers, rare) = (
        _background(study, "full", ""),
        _background(study, "rare", "--sampled rates.hdf"),
    )
    assert len(few_triggers) < len(all_triggers) / 10
    assert full.ranking_cut < 7.5 < rare.ranking_cut
    wanted = full.events[full.events.ranking >= rare.ranking_cut]
    assert len(wanted) > 500
    assert len(rare.events) == pytest.approx(len(wanted), rel=0.01)
    theirs, ours = (
        {*zip(e.slide, e.template_id, e.time.round(), strict=True)} for e in (wanted, rare.events)
    )
    assert len(theirs & ours) >= 0.98 * len(theirs)
    # Many of them have a trigger that only the second pass can have found.
    assert np.mean(np.minimum(*(wanted.of(name).snr for name in ("H1", "L1"))) < few_triggers.snr.min()) > 0.3


@pytest.mark.slow
def test_triggers_with_and_without_a_cut_are_not_mixed(study, capfd):
    study("filter --bank bank.hdf --chunk 0 1 --output low.hdf")
    study("filter --bank bank.hdf --chunk 2 3 --sampled rates.hdf --output high.hdf")
    for order in ("low.hdf high.hdf", "high.hdf low.hdf"):
        study(f"slides --bank bank.hdf --triggers {order} --output mixed.hdf", status=1)
        assert "another ranking_cut" in capfd.readouterr().err
