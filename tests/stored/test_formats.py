"""What users stored with any released format still opens, and gives what it gave."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from sklearn_si import SelectiveStepwiseRegressor, _storage
from tests.stored.write import figures


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, _storage.FORMAT_VERSION + 1))
def test_every_format_opens_whole(version):
    stored = pickle.loads(Path(__file__).with_name(f"format_{version}.pickle").read_bytes())
    for case in stored["cases"]:
        assert_allclose(figures(case["result"]), case["figures"], rtol=1e-5)
        assert_allclose(figures(case["estimator"].test()), case["figures"], rtol=1e-5)
        if case["predictions"]:
            assert_allclose(case["estimator"].predict(stored["X"]), case["predictions"])
    assert stored["study"].rejection_rate(0.3) == stored["rates"]


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_storage, "FORMAT_VERSION", _storage.FORMAT_VERSION + 1)
        later = pickle.dumps(SelectiveStepwiseRegressor())
    with pytest.raises(ValueError, match="Upgrade sklearn_si"):
        pickle.loads(later)
