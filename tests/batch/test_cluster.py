"""Real Dask processes, on the loopback address only."""

import json
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client
from distributed.system import MEMORY_LIMIT

from tests.batch.common import RECIPE, TEXT, check, numbered, wait_for
from tvstudio.batch import cluster
from tvstudio.batch.plan import plan
from tvstudio.batch.run import run
from tvstudio.cli import main
from tvstudio.errors import InputError

ROOT = Path(__file__).parents[2]
(DOCUMENTED,) = re.findall(r"^dask worker \S+ (.*)", (ROOT / "docs/command-line.md").read_text("utf-8"), re.MULTILINE)
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
OWN_MOUNTS = ["unshare", "--mount", "--map-root-user"]

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


class Farm:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self._start([], "dask_scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self, hiding=None):
        """`hiding` is a folder in whose place the worker has an empty one of its own, as on another machine."""
        prefix = [*OWN_MOUNTS, "sh", "-c", 'mount -t tmpfs own "$0" && exec "$@"', hiding] if hiding else []
        options = [*DOCUMENTED.split(), "--no-nanny", "--local-directory", self.folder]
        worker = self._start(prefix, "dask_worker", self.address, *options)
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(len(self.processes) - 1, timeout=300)
        return worker

    def _start(self, prefix, module, *options):
        line = [*prefix, sys.executable, "-m", f"distributed.cli.{module}", *options, *LOCAL]
        self.processes.append(subprocess.Popen(line, cwd=ROOT))
        return self.processes[-1]


@pytest.fixture
def farm(tmp_path):
    made = Farm(tmp_path)
    try:
        made.start_scheduler()
        yield made
    finally:
        for process in made.processes:
            process.kill()
            process.wait()


@pytest.fixture
def planned(tmp_path):
    (tmp_path / "out").mkdir()
    return plan([numbered(tmp_path / "in", 12)], tmp_path / "out")


def test_a_cluster_finishes_although_a_worker_is_killed(farm, planned):
    stuck, _, statuses = farm.add_worker(), farm.add_worker(), []
    stuck.send_signal(signal.SIGSTOP)  # It keeps the files that it is given, so it dies holding some.
    for entry in run(RECIPE, planned, scheduler=farm.address):
        stuck.kill()
        statuses.append(entry.status)
    assert statuses == ["done"] * 12
    check(planned.items)
    with Client(farm.address, set_as_default=False) as client:  # As documented, a worker may use all of the memory.
        assert list(client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit).values()) == [MEMORY_LIMIT]


def test_a_worker_without_the_output_folder_does_nothing_and_is_named(farm, planned, tmp_path, capsys):
    if subprocess.run(["sh", "-c", f"{' '.join(OWN_MOUNTS)} true"], check=False).returncode:
        pytest.skip("needs a mount namespace")
    farm.add_worker(hiding=planned.folder)
    line = ["batch", TEXT, str(tmp_path / "in"), "-o", str(planned.folder), "--scheduler", farm.address]
    assert main(line) == 1
    out, err = capsys.readouterr()
    assert out == "" and "No worker sees the output folder (tcp://127.0.0.1:" in err
    assert list(planned.folder.iterdir()) == []
    farm.add_worker()
    assert main(line) == 0
    out, err = capsys.readouterr()
    assert out.startswith("12 done") and err.count("does not see the output folder, and was left out") == 1
    check(planned.items)


@pytest.mark.parametrize(
    ("victim", "how", "cause"),
    [
        ("scheduler", "SIGKILL", "has stopped answering"),
        ("scheduler", "SIGTERM", "has stopped answering"),
        ("scheduler", "SIGSTOP", "has stopped answering"),  # As when its cable is pulled.
        ("worker", "SIGKILL", "has no workers"),
    ],
)
def test_losing_the_scheduler_or_the_last_worker_ends_the_batch(victim, how, cause, farm, tmp_path, monkeypatch):
    planned = plan([numbered(tmp_path / "in", 200)], tmp_path / "out")  # Far more than end before the first is in.
    worker, entries = farm.add_worker(), []
    with pytest.raises(InputError, match=f"{farm.address} {cause}"):
        for entry in run(RECIPE, planned, scheduler=farm.address):
            if not entries:
                monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 3)
                (worker if victim == "worker" else farm.scheduler).send_signal(getattr(signal, how))
            entries.append(entry)
    finished = [item for item in planned.items if item.target.exists()]
    assert [entry.status for entry in entries] == ["done"] * len(finished)
    check(finished)
    assert {entry.status for entry in run(RECIPE, planned._replace(items=finished))} == {"skipped"}


def test_a_scheduler_that_does_not_answer_is_named(planned, tmp_path, capsys):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        status = main(["batch", TEXT, str(tmp_path / "in"), "-o", str(planned.folder), "--scheduler", address])
    assert status == 1 and f"Cannot reach a Dask scheduler at {address}" in capsys.readouterr().err


def test_a_worker_of_another_version_is_refused(farm, planned, monkeypatch):
    farm.add_worker()
    monkeypatch.setattr(cluster, "__version__", "0.9")
    entries = list(run(RECIPE, planned, scheduler=farm.address))
    assert {entry.status for entry in entries} == {"failed"} and "Install the same on all" in entries[0].message
