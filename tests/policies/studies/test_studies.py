import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import netmodel
import policies
from netmodel import InputError

PAIR = ["two-stage:5", "search:50"]
SMALL = {"replications": 6, "length": 4}


def costs(study):
    return {label: study.costs(label).tolist() for label in study.labels}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Spy:
    """Idles, and notes what it is shown."""

    scenarios = 7

    def __init__(self, log):
        self.note = lambda entry: log.append(entry)  # a function survives the deep copy

    def decide(self, network, state, forecast):
        self.note((state.period, forecast.values))
        return {}


class FailsOnce:
    def decide(self, network, state, forecast):
        unlucky = state.period == 2 and state.observed["demand.product"] == 110
        return {"plant": 101 if unlucky and not Path("mended").exists() else 100}


class DiesOnce:
    def decide(self, network, state, forecast):
        if not Path("died").exists():
            Path("died").touch()
            os._exit(1)
        return {"plant": 100}


@pytest.mark.slow
def test_the_work_of_a_dead_worker_is_run_again():
    study = policies.study("motivating", [DiesOnce()], jobs=2, **SMALL)
    assert costs(study) == costs(policies.study("motivating", [DiesOnce()], jobs=1, **SMALL))


def test_more_replications_leave_the_finished_ones_alone():
    def run(count):
        return policies.study(
            "series", ["deterministic"], replications=count, length=3, jobs=1, out="o"
        )

    ten, twelve = (run(count).costs("deterministic").tolist() for count in (10, 12))
    assert twelve[:10] == ten
    Path("o/replications/00003.json").unlink()
    Path("o/replications/00011.json").unlink()
    assert run(13).costs("deterministic").tolist()[:12] == twelve
    with pytest.raises(InputError, match="replications"):
        run(5)


def test_the_verdict_mentions_service_where_it_differs():
    strategies = {"lean": policies.Policy({"product": 0}), "safe": policies.Policy({"product": 40})}
    study = policies.study("motivating", strategies, replications=5, jobs=1)
    assert "Service differs" in repr(study)


@pytest.mark.slow
def test_a_cluster_without_a_worker_or_a_scheduler_gets_one_message(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("policies.studies.cluster._MAX_WAIT_FOR_WORKER", 0.2)
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        with pytest.raises(InputError, match="has had no worker"):
            policies.study("series", PAIR, jobs=cluster.scheduler_address, **SMALL)
        cluster.scale(1)
        monkeypatch.setattr("policies.studies.cluster._MAX_WAIT_FOR_WORKER", 20)

        def stop():
            wait_for(lambda: list(Path("out").glob("replications/*.json")))
            cluster.sync(cluster.scheduler.close)

        stopper = threading.Thread(target=stop)
        stopper.start()
        with pytest.raises(policies.StudyError, match=r"was lost.* are kept in out"):
            policies.study(
                "series", PAIR, replications=200, jobs=cluster.scheduler_address, out="out"
            )
        stopper.join()


def test_a_fixed_policy_replays_as_it_evaluates():
    network = netmodel.read_case("kondili").network
    policy = policies.plan(
        network, scenarios=30, levels="constant", warmup=2, periods=8, holdout=0
    ).policy
    futures = netmodel.sample(network, 4, 6, draw_present=True)
    result = policies.study(network, {"fixed": policy}, realisations=futures, jobs=1).strategies[
        "fixed"
    ]
    expected = policies.evaluate(network, policy, futures)
    assert (result["mean"], result["service_level"]) == pytest.approx(
        (expected.cost, expected.service_level)
    )


def test_forecasts_are_shared_and_blind_to_the_future():
    network = netmodel.read_case("series").network
    futures = netmodel.sample(network, 1, 4, draw_present=True)
    changed = futures.values.copy()
    changed[:2, 2:] *= 2
    logs = [[], [], []]
    policies.study(network, {"a": Spy(logs[0]), "b": Spy(logs[1])}, realisations=futures, jobs=1)
    policies.study(network, [Spy(logs[2])], realisations=replace(futures, values=changed), jobs=1)
    for (period, a), (_, b), (_, c) in zip(*logs, strict=True):
        assert np.array_equal(a, b)
        assert np.array_equal(a, c) == (period < 2)
        assert np.array_equal(a[:, 0, 0], futures.values[:, period, 0])


def test_the_paired_interval_and_its_verdict():
    study = policies.study(
        "motivating",
        ["deterministic", "two-stage:20", "multistage:1"],
        replications=8,
        length=3,
        jobs=1,
    )
    test = stats.ttest_rel(study.costs("two-stage:20"), study.costs("deterministic"))
    change = study.strategies["two-stage:20"]["difference"]
    assert change["mean"] + change["half_width"] == pytest.approx(test.confidence_interval().high)
    assert change["significant"] == (test.pvalue < 0.05)
    twins = policies.study("motivating", {"a": "two-stage:3", "b": "two-stage:3"}, jobs=1, **SMALL)
    assert "not significant" in repr(twins)


@pytest.mark.slow
def test_any_executor_gives_the_serial_result():
    serial = costs(policies.study("series", PAIR, jobs=1, **SMALL))
    assert costs(policies.study("series", PAIR, jobs=2, **SMALL)) == serial
    with ThreadPoolExecutor(2) as threads:
        assert costs(policies.study("series", PAIR, jobs=threads, **SMALL)) == serial


def test_a_failure_is_named_and_loses_nothing():
    with pytest.raises(
        policies.StudyError, match=r"replication \d, period 2: infeasible"
    ) as caught:
        policies.study("motivating", [FailsOnce()], out="out", jobs=1, **SMALL)
    kept = {path: path.read_bytes() for path in Path("out/replications").iterdir()}
    assert 0 < len(kept) == len(caught.value.study.records) < 6
    Path("mended").touch()
    assert len(policies.study("motivating", [FailsOnce()], out="out", jobs=1, **SMALL).records) == 6
    assert all(path.read_bytes() == content for path, content in kept.items())


def test_a_folder_of_other_settings_is_left_alone():
    first = policies.study("series", ["two-stage:3"], out="out", jobs=1, **SMALL)
    with pytest.raises(InputError, match=r"other settings \(seed\)"):
        policies.study("series", ["two-stage:3"], out="out", seed=1, **SMALL)
    with pytest.raises(InputError, match="holds a study"):
        policies.plan("series", "deterministic").save("out")
    assert policies.Study.load("out").strategies == first.strategies


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_stopped_study_resumes_to_the_same_result(how):
    flags = f"study series --strategies {' '.join(PAIR)} --replications 16 --length 5"
    flags += " --jobs 2 --out out"
    script = "import signal, sys; signal.signal(2, signal.default_int_handler)\n"
    script += "from policies.cli import main; sys.exit(main())"
    with subprocess.Popen(
        [sys.executable, "-c", script, *flags.split()], stderr=subprocess.DEVNULL
    ) as run:
        wait_for(lambda: list(Path("out").glob("replications/*.json")))
        run.send_signal(getattr(signal, how))
    assert run.returncode == (130 if how == "SIGINT" else -9)
    assert len(policies.Study.load("out").records) < 16
    resumed, serial = (
        policies.study("series", PAIR, replications=16, length=5, jobs=1, out=out)
        for out in ("out", None)
    )
    assert costs(resumed) == costs(serial)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_dask_survives_a_killed_worker():
    distributed = pytest.importorskip("distributed")
    options = {"replications": 16, "length": 5}
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--nthreads", "1", "--no-dashboard", "--host", "127.0.0.1"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        finished_at_kill = []

        def kill_one():
            wait_for(lambda: list(Path("out").glob("replications/*.json")))
            workers[0].kill()
            finished_at_kill.append(len(list(Path("out").glob("replications/*.json"))))

        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            threading.Thread(target=kill_one).start()
            study = policies.study(
                "series", PAIR, jobs=cluster.scheduler_address, out="out", **options
            )
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert finished_at_kill[0] < 16
    assert costs(study) == costs(policies.study("series", PAIR, jobs=1, **options))


def test_residual_values_of_the_motivating_example():
    expected = [1618.2129, 1198.0957, 1061.1816, 1054.9805, 1104.9805, 1154.9805, 1204.9805]
    found = [policies.residual_value("motivating", {"plant": 10 * i}) for i in range(7)]
    assert found == pytest.approx(expected, abs=1e-4)


def test_rev_with_vss_and_evpi():
    result = policies.rev(
        "motivating", ["deterministic", "multistage"], [4, 200], samples=4, jobs=1
    )
    assert result.vss == pytest.approx(1618.2129 - 1054.9805, abs=1e-3)
    # With foresight, stock is the least that covers the coming run of high demand, if that pays.
    demand = netmodel.enumerate_scenarios(netmodel.read_case("motivating").network, 11).values[0]
    net = np.arange(-100, 101, 10)
    value, step = np.zeros((len(net), 1024)), np.maximum(5 * net, -15 * net)[:, None]
    for d in demand[::-1]:
        made = net[None, :, None] - net[:, None, None] + d
        value = np.where((made >= 0) & (made <= 100), step + value, np.inf).min(axis=1)
    assert result.evpi == pytest.approx(result.optimum - value[10].mean())
    assert result.values["deterministic"][4] == pytest.approx(1618.2129, abs=1e-3)
    assert result.values["multistage"][200].mean() < 1.01 * result.optimum


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "columns", "season", "before"),
    [
        (
            "supplygraph_sales_order_daily.csv",
            ["SOS008L02P", "SOS005L04P", "POV002L09P", "AT5X5K", "POP015K"],
            7,
            "2023-07-01",
        ),
        ("tsdl_sulphuric_acid_monthly.csv", ["value"], 12, "1991-01-01"),
        ("tsdl_plastic_container_weekly.csv", ["value"], 1, None),
    ],
)
def test_real_histories_plan_and_back_test(shared, file, columns, season, before):
    path = shared / "data" / file
    rows = np.genfromtxt(path, delimiter=",", names=True)
    text = f"format = 1\n[materials.line]\nsupply = {1.4 * sum(rows[c].mean() for c in columns)}\n"
    for c in columns:
        distribution = (
            f"{{ kind = 'history', file = '{path}', column = '{c}', season = {season}, block = 3 }}"
        )
        text += f"[materials.{c}]\nholding_cost = 1\nbackorder_cost = 9\ndemand = {distribution}\n"
        text += (
            f"[units.make_{c}]\ninputs = {{ line = 1 }}\noutputs = {{ {c} = 1 }}\nlead_time = 1\n"
        )
    Path("case.toml").write_text(text + "[defaults]\nperiods = 6\n")
    assert policies.plan("case.toml").holdout.service_level > 0.5
    # The weekly file numbers its rows, so it is cut at a number.
    study = policies.study(
        "case.toml",
        ["deterministic", "search:200"],
        before=before or 80,
        realisations="history",
        length=10,
        jobs=1,
    )
    assert study.strategies["search:200"]["holding"] > study.strategies["deterministic"]["holding"]
