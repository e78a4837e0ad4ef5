import os
import warnings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before numpy loads; the tests start more ranks than there are cores
# So ranks and threads that wait must leave their core to the others.
os.environ.update(OPENBLAS_THREAD_TIMEOUT="4", MPIR_CVAR_CH4_PROGRESS_THROTTLE="1")
os.environ["MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT"] = "50"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # each of the many processes would compile the package again

os.environ["SIMPLE_POTENTIALS"] = os.devnull  # an empty copy of the library, so that no test downloads anything

import pytest  # noqa: E402
from cases import SKEW, skew_reference  # noqa: E402
from hypothesis import settings  # noqa: E402
from support import Shell, prepare  # noqa: E402

from simple import SimpleWarning  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.register_profile("fuzz", deadline=None, database=None, max_examples=10_000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Shell(tmp_path, capsys)


@pytest.fixture(scope="session")
def prepared(tmp_path_factory):
    """The file that `simple` makes from a committed run, made once for each set of keys.

    Its warnings are given anew at each use. Else only the test that happens to come first would meet them.
    """
    made = {}

    def get(name, **keys):
        label = (name, *sorted(keys.items()))
        if label not in made:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", SimpleWarning)
                made[label] = prepare(name, tmp_path_factory.mktemp(name), **keys), caught
        path, caught = made[label]
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        return path

    return get


@pytest.fixture
def skew(prepared):
    """The literal BSE of a crystal without symmetry."""
    return skew_reference(prepared("skew", **SKEW).parent)
