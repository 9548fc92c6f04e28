import numpy as np
import pytest

from riskcore.ahp import DEFAULT_JUDGEMENTS, ahp_weights
from riskcore.settings import Settings

# A beats B, B beats C, and C beats A.
CIRCULAR = [[1, 3, 1 / 3, 1], [1 / 3, 1, 3, 1], [3, 1 / 3, 1, 1], [1, 1, 1, 1]]


def test_default_matrix_gives_the_figures_printed_by_zhao_et_al():
    found = ahp_weights(DEFAULT_JUDGEMENTS)
    assert found.weights == pytest.approx([0.42359, 0.22704, 0.12232, 0.22704], abs=5e-6)
    assert found.consistency_index == pytest.approx(0.00345, abs=5e-6)
    assert found.consistency_ratio == pytest.approx(0.00345 / 0.9, abs=1e-5)


def test_a_consistent_matrix_gives_back_its_ratios():
    weights = np.array([0.1, 0.4, 0.3, 0.2])
    found = ahp_weights((weights[:, None] / weights).tolist())
    assert found.weights == pytest.approx(weights)
    assert found.consistency_index == pytest.approx(0)


@pytest.mark.parametrize(("corner", "ratio"), [(2.7, 0.0953), (2.8, None)])
def test_the_consistency_ratio_may_reach_a_tenth(corner, ratio):
    # The principal eigenvalue is 1 + corner^(1/3) + corner^(-1/3); the random index is 0.58.
    matrix = [[1, 1, corner], [1, 1, 1], [1 / corner, 1, 1]]
    if ratio:
        assert ahp_weights(matrix).consistency_ratio == pytest.approx(ratio, abs=1e-4)
    else:
        with pytest.raises(ValueError, match=r"consistency ratio 0\.103"):
            ahp_weights(matrix)


def test_settings_refuse_an_inconsistent_matrix():
    with pytest.raises(ValueError, match="contradict each other"):
        Settings(impact={"judgements": CIRCULAR})


def test_a_matrix_that_is_not_reciprocal_is_refused_at_its_entry():
    with pytest.raises(ValueError, match=r"judgement \(1, 3\)"):
        ahp_weights([[1, 1, 2], [1, 1, 1], [2, 1, 1]])
