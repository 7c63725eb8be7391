import re

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from fahad_hil import InputError
from fahad_hil.bench import load_bench
from fahad_hil.bench.file import bench_from_tables, bench_text
from fahad_hil.workflows.prepare import prepare
from support.benches import make_bench, tables, write_bench
from support.cli import in_process

CLEAN = "# 5.8 GHz, ±0.1°\n" + tomli_w.dumps(tables())


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        b"\xfe\xff" + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.upper().encode(),
        CLEAN.title().encode(),
        CLEAN.replace(" = ", "\u00a0= ").encode(),
    ],
    ids=["bom", "utf-16", "big-endian", "no mark", "code page", "crlf", "cr", "upper", "title", "nbsp"],
)
def test_files_as_people_save_them(tmp_path, saved):
    (tmp_path / "bench.toml").write_bytes(saved)
    assert load_bench(tmp_path / "bench.toml") == make_bench()


BAD_INPUT = [
    ({"measurement": {"stopps": 3}}, "measurement.stopps: unknown key. Did you mean stops?"),
    ({"frequency_hz": None, "frequency": 5.8e9}, "Did you mean frequency_hz?"),
    ({"receiver": {"sampels": 256}}, "receiver.sampels: unknown key. Did you mean samples?"),
    ({"receiver": {"sample_rate_hz": None, "sample_rate": 1e6}}, "Did you mean sample_rate_hz?"),
    ({"network": {"phase_bits": None, "phase_bit": 6}}, "Did you mean phase_bits?"),
    ({"scene": {"sources": [{"theta_deg": 1, "phi_deg": 2, "snr": 3}]}}, "scene.sources[1].snr: unknown key"),
    ({"stage": {"driver": "grlb"}}, "Did you mean grbl?"),
    ({"stage": {"driver": "grbl", "adress": "/dev/null"}}, "Did you mean address?"),
    ({"frequency_hz": 5.8}, "5.8e9"),
    ({"frequency_hz": float("nan")}, "frequency_hz = nan"),
    ({"stage": {"travel_mm": {"x": [0, float("inf")]}}}, "stage.travel_mm.x[2]"),
    ({"measurement": {"tones_hz": [1e5, float("nan")]}}, "measurement.tones_hz[2]"),
    ({"measurement": {"tones_hz": [600e3]}}, "Nyquist"),
    ({"measurement": {"tones_hz": [100e3, 101e3]}}, "too close"),
    ({"measurement": {"alpha_deg": 0.5}}, "measurement.alpha_deg"),
    ({"measurement": {"alpha_deg": 89}}, "measurement.alpha_deg"),
    ({"measurement": {"stops": 1_000_000_000}}, "measurement.stops"),
    ({"measurement": {"stops": True}}, "must be a number"),
    ({"measurement": {"stops": 90_000, "protocol": "pairwise"}}, "the limit is 1,000,000"),
    ({"receiver": {"samples": 2**24}, "measurement": {"combiners": 1000}}, "GB"),
    ({"measurement": {"stops": 60}}, "stage.travel_mm: the plan needs x from -"),
    ({"measurement": {"stops": 3, "protocol": "k-move"}}, "at most 2 sources"),
    ({"receiver": {"coherence": "power"}}, 'works only with "pairwise"'),
    (
        {
            "array": {"elements": 49},
            "receiver": {"coherence": "power"},
            "measurement": {"protocol": "pairwise"},
        },
        "48 elements at most",
    ),
    ({"network": {"phase_bits": 0}}, 'Use "switched"'),
    ({"network": {"phase_bits": 1}, "measurement": {"protocol": "pairwise"}}, "cannot be solved"),
    ({"network": {"phase_codes": [0, 1]}}, "not both"),
    ({"stage": None}, "needs a [stage]"),
    ({"measurement": {"stops": None, "raster": [4, 4]}}, "needs both x and y"),
    ({"array": {"spacing_mm": None, "positions_mm": [[0, 0], [0, 25]]}}, "positions_mm lists 2"),
    ({"array": {"spacing_mm": 0.025844}}, "not metres"),
    ({"array": {"spacing_mm": "25,844"}}, "not a comma"),
    ({"scene": {"dead_elements": [0]}}, "numbered from 1 to 8"),
]


@pytest.mark.parametrize(("changes", "expected"), BAD_INPUT, ids=[expected for _, expected in BAD_INPUT])
def test_bad_input_names_file_and_key_and_makes_no_folder(tmp_path, changes, expected):
    outcome = in_process("run", write_bench(tmp_path, **changes), "--out", tmp_path / "run")
    assert outcome.exit_code == 2
    assert "bench.toml" in outcome.stderr
    assert expected in outcome.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("spacing_mm = 25,844", "decimal comma"),
        ("spacing_mm = 25.844 mm", "Leave the unit out"),
        ("spacing_mm = “25”", "straight quotes"),
        ("spacing_mm = half", "in quotes"),
        ("spacing_mm = 25.844\nSpacing_MM = 20", "given twice"),
    ],
)
def test_syntax_errors_name_the_cure(tmp_path, line, cure):
    (tmp_path / "bench.toml").write_text(CLEAN.replace("spacing_mm = 25.844", line), encoding="utf-8")
    with pytest.raises(InputError, match=cure):
        load_bench(tmp_path / "bench.toml")


def test_a_named_table_is_found_beside_the_bench_file(tmp_path):
    bench = load_bench(write_bench(tmp_path, calibration={"table": "tables\\june.json"}))
    assert bench.calibration.table == str(tmp_path / "tables" / "june.json")


def test_a_written_bench_reads_back_the_same(tmp_path):
    bench = make_bench(
        network={"phase_bits": None, "phase_codes": [0, 0.5, 3]}, stage={"reversed_axes": ["X"]}
    )
    (tmp_path / "again.toml").write_text(bench_text(bench), encoding="utf-8")
    assert load_bench(tmp_path / "again.toml") == bench


def test_a_dry_run_needs_no_address_but_a_real_run_does(tmp_path):
    path = write_bench(tmp_path, stage={"driver": "grbl"}, measurement={"stops": 4})
    assert in_process("run", path, "--mock", "--no-estimate", "--out", tmp_path / "dry").exit_code == 0
    real = in_process("run", path, "--out", tmp_path / "real")
    assert real.exit_code == 2
    assert "stage.address: is missing" in real.stderr


_SCALARS = st.booleans() | st.integers(-5, 300) | st.integers() | st.floats() | st.text(max_size=5)
_VALUES = st.recursive(
    _SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("xyz"), inner)
)
_PLACES = [
    (name, key)
    for name, section in make_bench().model_dump().items()
    if isinstance(section, dict)
    for key in section
]


@settings(derandomize=True, max_examples=400, deadline=None)
@given(place=st.sampled_from(_PLACES), value=_VALUES)
@pytest.mark.heavy
def test_any_value_of_any_key_is_accepted_or_refused_by_name(place, value):
    section, key = place
    try:
        bench = bench_from_tables(tables(**{section: {key: value}}))
    except InputError as error:
        assert re.search(r"(array|mount|stage|network|receiver|measurement|calibration|scene)\b", str(error))
    else:
        assert not re.search(r"= [-+]?(nan|inf)\b", bench_text(bench))


@settings(derandomize=True, max_examples=200, deadline=None)
@given(start=st.integers(0, len(CLEAN)), length=st.integers(0, 12), patch=st.binary(max_size=6))
def test_a_damaged_file_gives_a_plan_within_the_travel_or_an_input_error(
    tmp_path_factory, start, length, patch
):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(CLEAN.encode()[:start] + patch + CLEAN.encode()[start + length :])
    try:
        prepared = prepare(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert (
            prepared.plan.stops_mm.max() <= 600
            or prepared.bench.stage.travel_mm != make_bench().stage.travel_mm
        )
