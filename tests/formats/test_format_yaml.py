import json

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skymax.formats.text import read_text
from skymax.formats.yaml_file import read_yaml

CONFIG = "# Größe\nseed: 1\nnoise:\n  psd: é.txt\nspaces:\n  - bbh\n"
ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_endings(encoding, newline, saved):
    path = saved(CONFIG.replace("\n", newline).encode(encoding))
    assert read_text(path) == CONFIG
    assert read_yaml(path) == (
        {"seed": 1, "noise": {"psd": "é.txt"}, "spaces": ["bbh"]},
        {("seed",): 2, ("noise",): 3, ("noise", "psd"): 4, ("spaces",): 5, ("spaces", "0"): 6},
    )


def test_legacy_code_page_matters_only_outside_comments(saved, refusal):
    assert read_yaml(saved("# Größe\nseed: 1".encode("cp1252")))[0] == {"seed": 1}
    assert refusal(read_yaml, saved(CONFIG.encode("cp1252"))).startswith("line 4: is neither UTF-8")
    assert refusal(read_text, saved(CONFIG.encode("cp1252"))).startswith("line 1: is neither UTF-8")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-2", 0.01),
        ("1.5E3", 1500.0),
        ("010", 10),
        ("1_000", 1000),
        ("'30'", "30"),
        ("1:30:00", "1:30:00"),
        ("2015-09-14", "2015-09-14"),
        ("\t3\t# tabs\t", 3),
    ],
)
def test_scalars(text, value, saved):
    found = read_yaml(saved(f"key: {text}\n"))[0]["key"]
    assert (found, type(found)) == (value, type(value))


def test_merged_keys_can_be_overridden(saved):
    mapping, lines = read_yaml(saved("a: &a\n  x: 1\n  y: 2\nb:\n  y: 3\n  <<: *a\n"))
    assert mapping["b"] == {"x": 1, "y": 3}
    assert (lines["b", "x"], lines["b", "y"]) == (2, 5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a:\n  b: 1\n  b: 2\n", "line 3: the key a.b is repeated (first on line 2)"),
        ('{"a": 1,\n"a": 2}', "line 2: the key a is repeated"),
        ("a:\n\tb: 1\n", "line 2: has a tab"),
        ("a:\n\xa0\xa0b: 1\n", r"line 2: the key '\xa0\xa0b' has an invisible character"),
        ("a: [1,\nb: 2\n", "from line 1"),
        ("a: 1\nb:\xa02\nc: 3\n", "line 2: has a no-break space"),
        ("- 1\n", "line 1: expected a mapping"),
        ("# nothing\n", "is empty"),
        ("a: 1\n---\nb: 2\n", "line 2: but found another document"),
        ("a: !!python/name:os.getcwd ''\n", "line 1: '' cannot be read as python/name"),
        ("a: &a [*a]\n", "nested deeper"),
        pytest.param("a: " + "[" * 600, "nested deeper", id="deep"),
        pytest.param(ALIAS_BOMB, "aliases expand", id="aliases"),
        pytest.param("a: " + "x" * 300_000, "limit of 256 KiB", id="large"),
    ],
)
def test_faults(text, cause, saved, refusal):
    assert cause in refusal(read_yaml, saved(text))


names = st.text("abc_ é:#", min_size=1, max_size=5)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | names,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=3),
    max_leaves=8,
)


@settings(
    derandomize=True,
    max_examples=40,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(mapping=st.dictionaries(names, values, max_size=4))
def test_dumped_mappings_come_back(mapping, saved):
    for text in (
        yaml.safe_dump(mapping),
        json.dumps(mapping, indent="\t"),
        json.dumps(mapping, separators=",:"),
    ):
        assert read_yaml(saved(text))[0] == mapping
