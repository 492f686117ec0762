"""Batches: their jobs, their folders, reruns, and a cluster that loses a worker."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

import bayescred as bc
from bayescred.batching import cluster, dispatch
from bayescred.batching.jobs import Job, fingerprint, folder_names, plan, read_order
from bayescred.batching.worker import run_job
from bayescred.cli import main

QUICK = {"model": "gamma-drift", "draws": 60, "tune": 60, "reports": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayescred.ConvergenceWarning")


def curves(**levels):
    rows = [(name, t, level * (1 + t / 10)) for name, level in levels.items() for t in (3, 5, 10)]
    return pd.DataFrame(rows, columns=["name", "tenor_years", "spread_bp"])


def draws(folder):
    return bc.load(folder).idata["posterior"].to_dataset().to_dataarray().values


def test_any_names_become_safe_and_distinct_folders():
    names = [
        "ACE",
        "ace",
        "../up",
        "a/b",
        "a b",
        "a-b",
        "CON",
        ".",
        "株式会社",
        "index.html",
        "x" * 300,
        "IBM",
    ]
    folders = folder_names(names)
    assert len({folder.casefold() for folder in folders}) == len(names)
    assert all(f.isascii() and len(f) < 64 and not set(f) & set("./\\ ") and f != "CON" for f in folders)
    assert folders[-1] == "IBM" and folders[2] == folder_names(["../up"])[0]


def test_a_job_depends_on_its_own_rows_and_options_only():
    def marks(table, **options):
        return {
            j.name: fingerprint(j.order) for j in plan([table], "name", {"model": "black-cox", **options})
        }

    first, second = marks(curves(a=50, b=80)), marks(curves(c=20, b=81, a=50))
    assert first["a"] == second["a"] and first["b"] != second["b"]
    assert first["a"] not in (marks(curves(a=50), seed=1)["a"], marks(curves(a=50), recovery=0.3)["a"])
    jobs = plan([curves(a=50, b=50)], "name", {"model": "black-cox"})
    assert len({read_order(job.order)[1]["seed"] for job in jobs}) == 2


def test_a_job_carries_its_table_and_discount_curve(tmp_path):
    (tmp_path / "curve.csv").write_text("time_years,discount_factor\n1,0.97\n10,0.7\n")
    (job,) = plan([curves(a=50)], None, {"model": "black-cox", "discount_curve": tmp_path / "curve.csv"})
    table, settings = read_order(job.order)
    assert settings["discount_curve"] == [[1, 0.97], [10, 0.7]]
    pd.testing.assert_frame_equal(table.frame, bc.read(curves(a=50)).frame)


def test_specifications_keep_their_seeds_and_a_bad_one_fails_alone(tmp_path):
    (tmp_path / "bad.toml").write_text("model = ")
    good, bad = plan(["sp-gamma-drift", tmp_path / "bad.toml"], None, {})
    assert (good.name, read_order(good.order)[1]["seed"]) == ("sp-gamma-drift", 1)
    assert "not valid TOML" in bad.refusal


def test_any_column_splits_a_table_and_dates_come_in_order():
    table = pd.concat(
        [curves(a=level).assign(Day=day) for day, level in {"30/11/2024": 9, "02/01/2024": -1}.items()]
    )
    early, late = plan([table], "day", {"model": "black-cox"})
    assert (early.name, early.date, late.date) == ("2024-01-02", "2024-01-02", "2024-11-30")
    assert "negative" in early.refusal and len(read_order(late.order)[0].frame) == 3
    with pytest.raises(bc.InputError, match="Did you mean 'Day'"):
        plan([table], "dai", {"model": "black-cox"})


def test_names_are_read_together_so_that_a_tight_one_has_a_unit():
    table = curves(tight=5, wide=90).rename(columns={"name": "Ticker", "spread_bp": "Spread"})
    assert [job.refusal for job in plan([table], "name", {"model": "black-cox"})] == ["", ""]


def test_rating_chooses_among_the_names_of_a_split():
    (job,) = plan([bc.read(curves(a=50, b=90))], "name", {"model": "black-cox", "rating": ["b"]})
    assert job.name == "b" and "rating" not in read_order(job.order)[1]


def test_a_folder_of_other_things_is_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(bc.InputError, match="holds no earlier batch"):
        bc.batch(curves(a=50), tmp_path, workers=0, **QUICK)
    assert [path.name for path in tmp_path.iterdir()] == ["summary.csv"]


def test_a_batch_in_which_every_job_fails_says_why(tmp_path):
    with pytest.warns(bc.ResultWarning, match="2 of 2 jobs failed.*Did you mean 'volatility'"):
        bc.batch(curves(a=50, b=60), tmp_path, split="name", workers=0, fixed={"volatilty": 0.2}, **QUICK)
    assert "2 failed" in (tmp_path / "index.html").read_text()


def test_without_dask_the_message_says_how_to_install_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    assert main(["batch", "sp-gamma-drift", "--out", str(tmp_path)]) == 2
    assert "bayescred[dask]: run pip install" in capsys.readouterr().err


def test_a_bad_job_stops_no_other_and_a_rerun_fits_only_what_changed(tmp_path):
    def run(**levels):
        with pytest.warns(bc.ResultWarning, match="1 of 4 jobs failed"):
            table = curves(**levels, **{"<b>=x": 70, "bad": -5})
            return bc.batch(table, tmp_path, split="name", workers=0, **QUICK).set_index("job")

    first = run(a=50, b=80)
    assert list(first["status"]) == ["not converged"] * 3 + ["failed"]
    assert "<b>" not in (tmp_path / "index.html").read_text()
    before = draws(tmp_path / "a")
    (tmp_path / "a" / "posterior.nc").write_bytes(b"cut short")
    second = run(a=50, b=81)
    assert list(second["reused"]) == [False, False, True, False]
    np.testing.assert_array_equal(draws(tmp_path / "a"), before)
    assert pd.read_csv(tmp_path / "estimates.csv")["job"].nunique() == 3


def test_a_split_by_date_is_plotted_through_time(tmp_path, capsys):
    days = {"2024-01-31": 50, "2024-02-29": 90}
    pd.concat([curves(a=x).assign(date=day) for day, x in days.items()]).to_csv(
        tmp_path / "t.csv", index=False
    )
    command = f"batch {tmp_path}/t.csv --split date --model gamma-drift --draws 60 --workers 0 --no-reports"
    assert main([*command.split(), "--out", str(tmp_path / "out")]) == 3
    assert capsys.readouterr().out.startswith("job,status,converged,")
    assert (tmp_path / "out" / "through-time.png").read_bytes().startswith(b"\x89PNG")
    estimates = pd.read_csv(tmp_path / "out" / "estimates.csv").query("quantity == 'default_probability_5y'")
    assert list(estimates["date"]) == list(days) and estimates["median"].is_monotonic_increasing


def test_each_date_trades_on_its_own():
    table = pd.concat([curves(a=50).assign(date=day) for day in ("2024-01-31", "2024-09-30")])
    with pytest.warns(bc.ResultWarning, match="--trade-date is not used"):
        jobs = plan([table], "date", {"model": "black-cox", "trade_date": "2024-01-02"})
    assert [read_order(job.order)[1]["trade_date"] for job in jobs] == ["2024-01-31", "2024-09-30"]


def test_the_usual_workers_fit_the_memory(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    for gigabytes, workers in ((0.8, 1), (8, 6), (500, 64)):
        monkeypatch.setattr("distributed.system.memory_limit", lambda size=int(1e9 * gigabytes): size)
        assert cluster.usual_workers() == workers


def test_a_report_needs_no_window_system_and_its_fault_loses_no_fit(monkeypatch):
    def refuse(*arguments, **keywords):
        raise RuntimeError("no window off the main thread")

    (job,) = plan([curves(a=50)], None, {"model": "gamma-drift", "draws": 60, "tune": 60})
    monkeypatch.setattr("matplotlib.pyplot.new_figure_manager", refuse)
    with ThreadPoolExecutor(1) as pool:
        assert "report.html" in pool.submit(run_job, job.order, True).result()["files"]
    monkeypatch.setattr("bayescred.report.page.write_report", refuse)
    outcome = run_job(job.order, True)
    assert "posterior.nc" in outcome["files"] and "without its report" in outcome["row"]["message"]


def test_only_the_job_that_kills_or_stalls_its_worker_fails(monkeypatch):
    def pretend(order, report):
        if order == "kills" or (order == "cannot draw" and report):
            os._exit(1)
        time.sleep(60 * (order == "stalls"))
        return {"row": {"message": ""}}

    monkeypatch.setattr(dispatch, "run_job", pretend)
    monkeypatch.setattr(dispatch, "_TRIES", 2)
    monkeypatch.setattr(dispatch, "_GRACE_SECONDS", 1)
    limits = {"kills": 99, "healthy": 99, "stalls": 0, "cannot draw": 99}
    jobs = [Job(order, "", order, seconds=seconds) for order, seconds in limits.items()]
    with pytest.warns(bc.ResultWarning, match="The job is run again"):
        found = {job.name: outcome for job, outcome in cluster.outcomes(jobs, True, None, 1)}
    assert "died" in found["kills"]["error"] and "past the time limit" in found["stalls"]["error"]
    assert found["healthy"] == {"row": {"message": ""}} and "without its report" in str(found["cannot draw"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kilobytes", "status", "told"), [(819200, 0, "2 converged"), (150000, 2, "MB of memory")]
)
def test_a_batch_under_a_memory_cap_finishes_or_says_why_not(kilobytes, status, told, tmp_path):
    curves(a=50, b=90).to_csv(tmp_path / "t.csv", index=False)
    batch = (
        f"{sys.executable} -m bayescred batch t.csv --split name --model gamma-drift --workers 1 --out out"
    )
    command = ["bash", "-c", f"ulimit -m {kilobytes}; {batch}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == status and told in done.stderr and "Traceback" not in done.stderr
    assert status or (tmp_path / "out" / "b" / "report.html").is_file()


@pytest.mark.slow
def test_the_local_cluster_listens_on_loopback_only():
    import psutil

    with cluster.connect(None, 1):
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        hosts = {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"}
    assert hosts == {"127.0.0.1"}


@pytest.mark.slow
def test_killing_a_worker_loses_nothing_and_the_draws_are_a_serial_runs(tmp_path):
    from distributed import Client

    table, found = curves(**{f"n{i}": 30 + 20 * i for i in range(8)}), tmp_path / "scheduler.json"
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(1))

        def start(program, *arguments, **environment):
            # Each has a folder of its own, as on another machine.
            home = tmp_path / f"process-{len(list(tmp_path.glob('process-*')))}"
            home.mkdir()
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *quiet, *arguments]
            process = subprocess.Popen(command, cwd=home, env=os.environ | environment)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        def wait_for(condition):
            deadline = time.monotonic() + 900
            while not condition():
                assert time.monotonic() < deadline
                time.sleep(0.2)

        start("scheduler", "--port", "0", "--scheduler-file", str(found))
        wait_for(lambda: found.is_file() and found.read_text().endswith("}"))
        address = json.loads(found.read_text())["address"]
        # One worker compiles everything afresh, and the other loads what the serial run has cached.
        serial = bc.batch(table, tmp_path / "serial", split="name", workers=0, **QUICK)
        alone, cold = [address, "--nthreads", "1", "--no-nanny"], tmp_path / "cold"
        victim = start("worker", *alone)
        start("worker", *alone, NUMBA_CACHE_DIR=str(cold), PYTENSOR_FLAGS=f"base_compiledir={cold}")
        client = stack.enter_context(Client(address))
        client.wait_for_workers(2, timeout=300)
        (its_address,) = (worker for worker, pid in client.run(os.getpid).items() if pid == victim.pid)
        running = pool.submit(bc.batch, table, tmp_path / "dask", split="name", scheduler=address, **QUICK)
        wait_for(lambda: running.done() or any((tmp_path / "dask").glob("n*")))
        assert client.processing()[its_address]
        victim.kill()
        summary = running.result(timeout=900)
    pd.testing.assert_frame_equal(summary.drop(columns="seconds"), serial.drop(columns="seconds"))
    for name in table["name"].unique():
        np.testing.assert_array_equal(draws(tmp_path / "dask" / name), draws(tmp_path / "serial" / name))
