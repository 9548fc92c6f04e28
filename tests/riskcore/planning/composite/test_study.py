"""Whole studies: the published figures, and a system small enough to work by hand."""

import json

import numpy as np
import pytest
from scipy.stats import binom

from riskcore.errors import InputError
from riskcore.planning import evaluate_composite
from riskcore.planning.simulation.components import rts_load_profile
from tests.support.processes import run_gridrisk

# Units of 70 and 50 MW at bus 1 feed 100 MW at bus 2 over one line.
FILES = {
    "case.m": """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 138 1 1.05 0.95; 2 1 100 10 0 0 1 1 0 138 1 1.05 0.95];
mpc.gen = [
  1 0 0 50 -50 1 100 1 70  % the larger
  1 0 0 50 -50 1 100 1 50
];
mpc.branch = [1, 2, 0, 0.05, 0, 200, 0, 0, 0, 0, 1];
""",
    "outages.csv": "id,element,index,failure_rate,repair_h\n"
    "A,gen,1,10,97.33333333333333\nB,gen,2,20,109.5\nL,branch,1,1,88.48484848484848\n",
    "study.toml": 'case = "case.m"\noutages = "outages.csv"\norder = 3\n',
    "town/devices.csv": "id,kind,from_node,to_node,length_km,failure_rate,repair_h\n"
    "F1,breaker,S,a,,0,\nL1,overhead,a,b,1,0.2,5\nF2,breaker,S,c,,0,\nL2,overhead,c,d,1,0.1,8\n"
    "K,switch,d,e,,0,\nL3,overhead,e,f,1,0.3,4\n",
    "town/loads.csv": "id,node,customers,average_kw,sector\n"
    "homes,b,80,520,residential\nworks,d,10,170,industrial\nshops,f,10,310,commercial\n",
    "town/sources.csv": "id,node\nS,S\n",
    "town/settings.toml": "[restoration]\nisolation_h = 1.0\ntransfer_h = 1.0\n",
}
TOWN = ("study.toml", "order = 3\n", 'order = 3\n[[distribution]]\nnetwork = "town"\nbuses = [2]\n')
# Unavailabilities are 0.1, 0.2 and 0.01; repair rates 90, 80 and 99 a year.
ONLY_A, ONLY_B, NEITHER = 0.1 * 0.8 * 0.99, 0.9 * 0.2 * 0.99, 0.9 * 0.8 * 0.99
BLACKOUT = 1 - ONLY_A - ONLY_B - NEITHER


@pytest.fixture
def small(tmp_path):
    def write(*edits):
        files = dict(FILES)
        for name, old, new in edits:
            assert old in files[name]
            files[name] = files[name].replace(old, new)
        (tmp_path / "town").mkdir(exist_ok=True)
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return tmp_path / "study.toml"

    return write


def test_rts_gives_the_reference_figures_with_the_network():
    study = evaluate_composite("rts24", samples=2000)
    found = [study["transmission"][key] for key in ("lolp", "edns_mw", "eens_mwh")]
    assert found == pytest.approx([0.0846, 14.70, 128_780], rel=0.02)
    counts = {row["class"]: row["states"] for row in study["classes"]}
    pairs = {"G2": 32 * 31 / 2, "G+L": 32 * 38, "L2": 38 * 37 / 2}
    assert counts == {"intact": 1, "G1": 32, "L1": 38, **pairs, "sampled": 2000}
    assert sum(row["probability"] for row in study["classes"]) == pytest.approx(1)


def test_rts_gives_the_published_figures_with_the_load_curve():
    study = evaluate_composite("rts24", load="curve", samples=3000)
    assert study["generation_only"]["lole_h"] == pytest.approx(9.3942, abs=5e-5)
    assert study["generation_only"]["eens_mwh"] == pytest.approx(1176, abs=0.5)
    # Off peak, the 175 MW line from bus 7 strands some of its three units. Little else binds.
    load_mw, rest = 2850 * rts_load_profile()[:8736], np.ones(1)
    units = [(12, 0.02, 5), (20, 0.1, 4), (50, 0.01, 6), (76, 0.02, 4), (155, 0.04, 4)]
    for mw, out, count in [*units, (197, 0.05, 3), (350, 0.08, 1), (400, 0.12, 2)]:
        for _ in range(count):
            rest = np.convolve(rest, [out, *[0] * (mw - 1), 1 - out])
    lole_h = 0
    for running, chance in enumerate(binom.pmf(range(4), 3, 0.96)):
        needed_mw = load_mw - np.minimum(100 * running, 175 + load_mw * 125 / 2850)
        lole_h += chance * np.cumsum(rest)[np.ceil(needed_mw - 1e-6).astype(int) - 1].sum()
    assert study["transmission"]["lole_h"] == pytest.approx(lole_h, rel=0.02)


@pytest.mark.parametrize("flow", ["dc", "ac"])
def test_indices_by_hand(small, flow):
    found = evaluate_composite(small(), flow=flow)["transmission"]
    assert found["lolp"] == pytest.approx(1 - NEITHER)
    assert found["edns_mw"] == pytest.approx(50 * ONLY_A + 30 * ONLY_B + 100 * BLACKOUT)
    assert found["lolf_merged"] == pytest.approx(NEITHER * 31)
    # Each component changes state 2 λ A times a year; only entries to the intact state shed none.
    assert found["lolf"] == pytest.approx(2 * (9 + 16 + 0.99) - NEITHER * 31)


def test_a_load_curve_by_hand(small, tmp_path):
    (tmp_path / "curve.csv").write_text("load\n" + ("0.4\n" * 12 + "0.6\n" * 12) * 365)
    study = small(("study.toml", "order = 3", 'order = 3\nload_curve = "curve.csv"'))
    found = evaluate_composite(study)["transmission"]
    assert found["lolp"] == pytest.approx(ONLY_A / 2 + BLACKOUT)
    assert found["edns_mw"] == pytest.approx(10 * ONLY_A / 2 + 50 * BLACKOUT)


def test_sampling_is_unbiased_and_its_standard_error_is_honest(small):
    exact = 50 * ONLY_A + 30 * ONLY_B + 100 * BLACKOUT
    path = small()
    studies = [evaluate_composite(path, order=0, samples=1000, seed=seed) for seed in range(30)]
    found = np.array([study["transmission"]["edns_mw"] for study in studies])
    claimed = np.mean([study["standard_error"]["edns_mw"] for study in studies])
    assert found.mean() == pytest.approx(exact, abs=4 * claimed / 30**0.5)
    assert 0.6 < found.std(ddof=1) / claimed < 1.5
    assert evaluate_composite(path, order=0, samples=1000, seed=0).results == studies[0].results
    assert "too low" in evaluate_composite(path, order=1, samples=0).warnings[0]


def test_both_corrections_by_hand(small):
    study = evaluate_composite(small(TOWN), scheme=2)
    cuts = {row["outages"]: (row["open"], row["loads_cut"]) for row in study["operations"]}
    assert (cuts["A"], cuts["B"]) == ((["F1"], ["homes"]), (["K"], ["shops"]))
    shed_mwh = 8760 * (52 * ONLY_A + 31 * ONLY_B + 100 * BLACKOUT)
    faults_mwh = 0.2 * 5 * 52 + 0.1 * 8 * 48 + 0.3 * (1 * 17 + 4 * 31)
    before, after = study["transmission_alone"], study["transmission"]
    assert (before["eens_mwh"], after["eens_mwh"]) == pytest.approx(
        (shed_mwh, shed_mwh + faults_mwh)
    )
    assert after["lolf"] - before["lolf"] == pytest.approx(0.6)
    assert after["lole_h"] - before["lole_h"] == pytest.approx(0.2 * 5 + 0.1 * 8 + 0.3 * 4)
    assert study["distribution"][0]["ens_mwh_after"] == pytest.approx(shed_mwh + faults_mwh)
    homes, works, _ = study["loads"]
    assert homes["outage_h_after"] == pytest.approx(0.2 * 5 + 8760 * (ONLY_A + BLACKOUT))
    gained = [row["failure_rate_after"] - row["failure_rate_before"] for row in (homes, works)]
    assert gained[0] - gained[1] == pytest.approx(ONLY_A * (90 + 20 + 1))


def test_local_generation_fails_too_and_cannot_hold_an_island(small):
    local = ("study.toml", "buses = [2]\n", "buses = [2]\n[generation]\nshare = 0.1\n")
    study = evaluate_composite(small(TOWN, local), scheme=1, order=5)
    mw = 10 * 8760 / (8760 + 2 * 48)
    dead = 0.01 + 0.99 * 0.1 * 0.2
    expected = (50 - mw) * ONLY_A + (30 - mw) * ONLY_B + 100 * dead
    assert study["with_generation"]["transmission_alone"]["edns_mw"] == pytest.approx(expected)


def test_a_state_that_does_not_solve_loses_all_load_and_is_reported(small):
    # With A out, nothing can take the reactive power that B must give.
    edits = ("case.m", "50 -50 1 100 1 50", "90 80 1 100 1 50"), ("case.m", "50 -50", "50 -99")
    study = evaluate_composite(small(*edits), flow="ac")
    assert [row["outages"] for row in study["unsolved"]] == ["A"]
    assert study["transmission"]["edns_mw"] == pytest.approx(
        30 * ONLY_B + 100 * (ONLY_A + BLACKOUT)
    )
    assert "did not solve" in study.warnings[0]


def test_the_command_runs_the_papers_system(tmp_path):
    options = ["--order", "1", "--samples", "100", "--format", "json"]
    done = run_gridrisk(
        "plan", "composite", "rts24-rbts", *options, "--report", tmp_path / "r.html"
    )
    results = json.loads(done.stdout)
    assert len(results["distribution"]) == 17
    bus2 = next(row for row in results["distribution"] if row["network"] == "rbts-bus2")
    assert bus2["saifi_before"] == pytest.approx(0.248, abs=0.001)
    for part in (results, results["with_generation"]):
        by_load = sum(row["ens_mwh_after"] for row in part["loads"])
        assert by_load == pytest.approx(part["transmission"]["eens_mwh"])
    held = [row["finding"] for row in results["findings"] if row["holds"]]
    for claim in ("cuts at least", "costs no more", "worsens distribution", "worsens transmission"):
        assert any(claim in finding for finding in held)
    assert "Soft open points lose less than no ties" in held
    assert "Local generation lowers energy not supplied" in held
    assert "Composite reliability of rts24-rbts" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("case.m", "1, 2, 0, 0.05", "1, 9, 0, 0.05"), "row 7, branch.tbus: There is no such bus"),
        (("case.m", "1 70", "1 7*10"), "row 4, gen.Pmax: .* is not a usable number"),
        (("case.m", "0, 1];", "0, 1];\nmpc.bus(:, 3) = 0;"), "row 8: The file computes"),
        (("case.m", "mpc.baseMVA = 100;", ""), "baseMVA: It is missing"),
        (("outages.csv", "gen,2", "gen,3"), "row 3, index: The case has no gen 3"),
        (("outages.csv", "gen,2", "gen,1"), "row 3, index: .* twice"),
        (("outages.csv", "1,10,", "1,,"), "row 2, failure_rate: .* exactly one"),
        (("study.toml", "order", "ordr"), "Did you mean 'order'"),
        (("study.toml", "order = 3", "scheme = 2"), "scheme: It needs distribution networks"),
        ((*TOWN[:2], TOWN[2].replace("[2]", "[1]")), "Bus 1 has no load"),
        ((*TOWN[:2], TOWN[2].replace("town", "city")), "No such folder"),
        ((*TOWN[:2], TOWN[2] + "[costs]\nresidental = [1, 1, 1, 1, 1]"), "mean 'residential'"),
    ],
)
def test_bad_input_is_named(small, edit, message):
    with pytest.raises(InputError, match=message):
        evaluate_composite(small(edit))


def test_too_many_states_are_refused():
    with pytest.raises(InputError, match="the limit is 1,000,000"):
        evaluate_composite("rts24", order=5)


def test_ac_keeps_a_line_within_its_apparent_power(small):
    study = evaluate_composite(small(("case.m", "0.05, 0, 200", "0.0001, 0, 60")), flow="ac")
    intact = next(row for row in study["contingencies"] if row["outages"] == "intact")
    assert intact["shed_mw"] == pytest.approx(100 - 60 / np.hypot(1, 0.1), abs=0.01)
