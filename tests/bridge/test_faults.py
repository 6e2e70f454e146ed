"""Whatever happens to R, the caller gets a result or a clear error, and the next fit works."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import pyglmmtmb as pg
from pyglmmtmb.bridge.pool import pool

# Minutes of work in R's compiled code, on simulated data.
SLOW = """
import pyglmmtmb as pg
data = pg.simulate_logbook(records=40_000)
model = pg.Model("catch ~ year*month + (1|vessel)", family="tweedie", zi="~1",
                 factors=["year", "month"])
"""
CHECK = """
assert abs(pg.fit("y ~ 1", {"y": [1.0, 2.0, 6.0]}).fixef()["estimate"].iloc[0] - 3) < 1e-12
"""


def next_fit_works():
    exec(CHECK, {"pg": pg})


@pytest.fixture(scope="module")
def slow():
    scope = {}
    exec(SLOW, scope)
    return scope["model"], scope["data"]


def start(*pieces, **environment):
    code = "\n".join(map(textwrap.dedent, pieces))
    return subprocess.Popen(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def run(*pieces, **environment):
    process = start(*pieces, **environment)
    out, err = process.communicate(timeout=240)
    assert process.returncode == 0, err
    return out


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def in_mid_fit(pid, count=1):
    """The process's workers, once they have each computed for another half second."""

    def seconds():
        return {child: child.cpu_times().user for child in psutil.Process(pid).children()}

    before = seconds()

    def busy():
        found = [child for child, now in seconds().items() if now > before.get(child, 0) + 0.5]
        return found if len(found) >= count else None

    return wait_for(busy)


def test_importing_starts_no_r():
    run("""
        import sys, psutil
        from pyglmmtmb import *
        assert not {"rpy2", "matplotlib", "scipy.stats", "scipy.sparse"} & set(sys.modules)
        assert not psutil.Process().children()
    """)


@pytest.mark.posix
def test_a_worker_killed_in_mid_fit(slow):
    model, data = slow
    next_fit_works()
    killer = threading.Thread(target=lambda: in_mid_fit(os.getpid())[0].kill())
    killer.start()
    with pytest.raises(pg.FitError, match=r"ended by signal 9.*session is unharmed"):
        model.fit(data)
    killer.join()
    next_fit_works()


def test_a_worker_killed_while_idle_is_replaced():
    next_fit_works()
    for worker in pool.workers:
        worker.kill()
    next_fit_works()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can cap another process")
@pytest.mark.slow
def test_a_worker_out_of_memory(slow, tweedie_fit):
    model, data = slow
    tweedie_fit.model.fit(tweedie_fit.data)
    for worker in pool.workers:
        process = psutil.Process(worker.process.pid)
        process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 2**24,) * 2)
    with pytest.raises(pg.FitError, match="out of memory"):
        model.fit(data.sample(600_000, replace=True, random_state=0))
    pool.close()
    next_fit_works()


def test_a_time_out(slow):
    model, data = slow
    with pytest.raises(pg.FitError, match=r"time-out of 0\.5 s"):
        model.replace(timeout=0.5).fit(data)
    next_fit_works()


@pytest.mark.parametrize("work", ["model.fit(data)", "pg.fit_many([model] * 6, data)"])
@pytest.mark.posix
def test_ctrl_c_ends_the_work_and_not_the_session(work):
    process = start(
        SLOW,
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)",
        CHECK,
        f"""
        print("ready", flush=True)
        try:
            {work}
        except KeyboardInterrupt:
            print("interrupted", flush=True)
        """,
        CHECK,
    )
    assert process.stdout.readline() == "ready\n"
    workers = in_mid_fit(process.pid)
    process.send_signal(signal.SIGINT)
    assert process.stdout.readline() == "interrupted\n"
    assert not any(worker.is_running() for worker in workers)
    assert process.communicate(timeout=120)[1] == "" and process.returncode == 0


def test_eight_threads_fit_at_once(positive):
    def mean(shift):
        fit = pg.fit("cpue ~ 1", positive.assign(cpue=positive["cpue"] + shift), family="gamma")
        return fit.predict()["estimate"].iloc[0]

    with ThreadPoolExecutor(8) as threads:
        means = list(threads.map(mean, range(8)))
    assert means == pytest.approx([positive["cpue"].mean() + shift for shift in range(8)])


@pytest.mark.posix
@pytest.mark.slow
def test_the_caller_forks():
    run("import os, psutil, pyglmmtmb as pg", CHECK, f"""
        (worker,) = psutil.Process().children()
        child = os.fork()
        if child == 0:
            {CHECK.strip()}
            assert psutil.Process().children() != [worker]
            raise SystemExit
        assert os.waitpid(child, 0)[1] == 0
        {CHECK.strip()}
        assert psutil.Process().children() == [worker]
    """)  # fmt: skip


def test_the_callers_own_r_is_untouched():
    run("""
        import rpy2.robjects as ro, pyglmmtmb as pg
        ro.r('depth <- 1:4; options(contrasts = c("contr.sum", "contr.poly"))')
        data = {"y": [1.0, 2.0, 4.0, 7.0], "g": list("aabb")}
        assert round(pg.fit("y ~ g", data).fixef().loc["gb", "estimate"], 9) == 4
        try:
            pg.fit("y ~ depth", data)
        except pg.DataError:
            assert list(ro.r("c(ls(), isNamespaceLoaded('Matrix'))")) == ["depth", "FALSE"]
        else:
            raise AssertionError("depth was taken from the caller's R")
    """)


@pytest.mark.posix
def test_the_c_locale():
    run(
        r"""
        import pyglmmtmb as pg
        data = {"fangst \xe5": [1.0, 2, 4, 7, 8, 9], "st\xf8d": ["north", "Troms\xf8", "West"] * 2}
        fit = pg.fit("`fangst \xe5` ~ st\xf8d", data, fix={"st\xf8dWest": 1.5})
        found = fit.fixef()["estimate"].round(9).to_dict()
        assert found == {"(Intercept)": 5, "st\xf8dWest": 1.5, "st\xf8dnorth": -1}, found
        """,
        LC_ALL="C",
        LANG="C",
        PYTHONCOERCECLOCALE="0",
        PYTHONUTF8="0",
    )


@pytest.mark.posix
def test_no_worker_outlives_a_killed_parent(tmp_path):
    process = start(
        SLOW, CHECK, "print('ready', flush=True); model.fit(data)", TMPDIR=str(tmp_path)
    )
    assert process.stdout.readline() == "ready\n"
    (worker,) = in_mid_fit(process.pid)
    used = worker.cpu_times().user
    process.kill()
    process.communicate()

    def ended():
        try:
            assert worker.cpu_times().user < used + 2, "the orphan works on"
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(ended)
    assert not list(tmp_path.iterdir())


def test_a_missing_r_is_a_clear_error(tmp_path):
    out = run(
        """
        import pyglmmtmb as pg
        try:
            pg.fit("y ~ 1", {"y": [1, 2]})
        except pg.RUnavailableError as error:
            print(error)
        """,
        R_HOME=str(tmp_path / "nowhere"),
    )
    assert "R_HOME" in out and "Run:" in out
