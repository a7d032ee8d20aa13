import os

import pytest

# Read by NumPy on import, here and in the agents that tests start. The matrices are too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from edge_agent._core import kernels


def _forbid_skip(report):
    if report.skipped and os.environ.get("EDGE_AGENT_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped, which CI does not allow: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))


def pytest_unconfigure(config):
    """Last of all, and under xdist only in the process that gathers the reports."""
    terminal = config.pluginmanager.get_plugin("terminalreporter")
    if terminal and not hasattr(config, "workerinput"):
        lacking = [each for each in terminal.stats.get("skipped", ()) if "is not installed" in str(each.longrepr)]
        if lacking:
            command = os.path.relpath(config.rootpath / ".ci/prepare")
            terminal.write_line(f"\nSkipped for want of a program: {len(lacking)}. On Debian, this installs them all:")
            terminal.write_line(f"    {command}", bold=True)


@pytest.fixture(params=kernels.variants())
def variant(request):
    """Runs a test once for each variant of the kernels that this processor has."""
    before = kernels.active()
    kernels.use(request.param)
    yield request.param
    kernels.use(before)
