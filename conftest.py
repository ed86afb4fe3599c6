"""Settings shared by the tests and the docstring examples."""

from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "default",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    phases=[Phase.explicit, Phase.generate],  # a smaller seed is no simpler
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "long", settings.get_profile("default"), max_examples=2000, derandomize=False
)
settings.load_profile("default")

# These import a solver that the extra `test` does not install.
collect_ignore = [
    f"lpkit/solvers/{name}.py"
    for name, package in (("gurobi", "gurobipy"), ("cplex", "cplex"), ("scip", "pyscipopt"))
    if not find_spec(package)
]

SHARED = Path(__file__).resolve().parent.parent / "shared"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def shared():
    """Reference cases and public files whose licences keep them out of the repository."""
    if not SHARED.is_dir():
        pytest.skip("the folder of reference files, ../shared, is absent")
    return SHARED


def pytest_collection_modifyitems(items):
    for item in items:
        uses_solvers = any(word in item.nodeid for word in ("lpkit/solvers/", "gurobi", "cplex"))
        if uses_solvers or "shared" in getattr(item, "fixturenames", ()):
            item.add_marker("extra")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail if any test is skipped")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nTests were skipped, which --no-skips makes a failure.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
