"""A Ray head, worker nodes and an MLflow server on this machine, listening on loopback only.

python cluster/local.py start     then: source runs/cluster/env.sh
python cluster/local.py add-node
python cluster/local.py stop      ends what `start` and `add-node` began, and nothing else
"""

import json
import os
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import psutil
import typer

from hsray.errors import InputError
from hsray.results.mirror.embedded import create_database, sqlite_uri
from hsray.results.mirror.server import start_server, wait_for_port
from hsray.support.cache_folder import cache_folder
from hsray.support.serving import HOST, free_port, is_free, new_token
from hsray.sweep.loopback import LOOPBACK, QUIET, head_environment
from hsray.sweep.scratch import RAY_FOLDER

# Every process of a service inherits this variable, which is how `stop` knows its own.
MARK = "HSRAY_LOCAL_CLUSTER"
OBJECT_STORE_BYTES = 100 * 2**20
STARTED = "Ray runtime started"
SCRIPT = str(Path(__file__).absolute())
KEEPER = (sys.executable, "-P", "-m", "hsray.sweep.keeper")

Folder = Annotated[Path, typer.Option(help="For the token, the logs and MLflow's data.")]
DEFAULT_FOLDER = Path("runs/cluster")
app = typer.Typer(help=__doc__, rich_markup_mode=None, add_completion=False, no_args_is_help=True)


class LocalCluster:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self._state_file = self.folder / "state.json"
        has_state = self._state_file.exists()
        self.state: dict[str, Any] = json.loads(self._state_file.read_text()) if has_state else {}

    def client_environment(self) -> dict[str, str]:
        """What a shell needs in order to use the cluster."""
        return LOOPBACK | {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": str(self.folder / "token"),
            "RAY_API_SERVER_ADDRESS": f"http://{HOST}:{self.state['jobs_port']}",
            "MLFLOW_TRACKING_URI": f"http://{HOST}:{self.state['mlflow_port']}",
            "MLFLOW_TRACKING_TOKEN": self.mlflow_token(),
        }

    def mlflow_token(self) -> str:
        """Give the token of its pages. Ray's own lets its holder run code, and is never printed."""
        return (self.folder / "mlflow_token").read_text()

    def start(self, ray_port: int, jobs_port: int, mlflow_port: int) -> None:
        """The head, which runs no trials, and MLflow."""
        if self.processes():
            raise InputError(f"the cluster in {self.folder} is running already.")
        ports = {"ray_port": ray_port, "jobs_port": jobs_port, "mlflow_port": mlflow_port}
        for name, port in ports.items():
            if not is_free(port):
                raise InputError(f"--{name.replace('_', '-')}: {port} is in use. Give another.")
        self._make_folder()
        for name, token in (("token", secrets.token_hex(32)), ("mlflow_token", new_token())):
            if not (self.folder / name).exists():
                _write_privately(self.folder / name, token)
        # Ray's sockets need a short path.
        scratch = tempfile.mkdtemp(prefix="hsray-", dir="/tmp")
        self.state = {"id": secrets.token_hex(8), "scratch": scratch, "nodes": 0, **ports}
        self._save()
        exports = (f"export {k}={shlex.quote(v)}\n" for k, v in self.client_environment().items())
        _write_privately(self.folder / "env.sh", "".join(exports))
        try:
            self._start_head(Path(scratch))
            self.start_mlflow()
        except BaseException:
            self.stop()
            raise

    def _make_folder(self) -> None:
        """Close the folder to others, as it holds MLflow's copies of the designs."""
        is_ours = (self.folder / "env.sh").exists() and (self.folder / "token").exists()
        if not is_ours and any(self.folder.glob("*")):
            raise InputError(f"--folder: {self.folder} holds other files. Give an empty one.")
        self.folder.mkdir(parents=True, exist_ok=True)
        self.folder.chmod(0o700)

    def start_mlflow(self) -> None:
        database, port = self.folder / "mlflow.db", self.state["mlflow_port"]
        if not database.exists():
            create_database(database, cache_folder())
        options = ["--artifacts-destination", (self.folder / "mlartifacts").as_uri()]
        with self._log("mlflow").open("w") as log:
            server = start_server(
                sqlite_uri(database),
                port,
                self.mlflow_token(),
                Path(self.state["scratch"]),
                options,
                self._mark("mlflow"),
                **_detached(log),
            )
        if not wait_for_port(server, port):
            raise InputError(f"MLflow did not start. See {self._log('mlflow')}.")

    def add_node(self, cpus: int, gpus: int = 0, prefix: tuple[str, ...] = ()) -> str:
        """Returns the node's name. `prefix` is a command to start it under."""
        if not self.processes("head"):
            raise InputError(f"no cluster is running in {self.folder}.")
        self.state["nodes"] += 1
        self._save()
        name = f"node{self.state['nodes']}"
        arguments = map(str, (self.state["ray_port"], cpus, gpus))
        self._start_ray(name, [*prefix, *KEEPER, sys.executable, SCRIPT, "be-node", *arguments], {})
        return name

    def processes(self, service: str = "") -> list[psutil.Process]:
        """Those of head, mlflow, node1 and so on, or of all."""
        found = []
        for process in psutil.process_iter() if self.state else ():
            with suppress(psutil.Error):
                cluster_id, _, name = process.environ().get(MARK, "").partition(":")
                if cluster_id == self.state["id"] and service in ("", name):
                    found.append(process)
        return found

    def stop(self, service: str = "", grace_seconds: float = 10) -> None:
        # Ray's processes overwrite their environment with a title, so take their children too.
        marked = self.processes(service)
        processes = {child for parent in marked for child in _family(parent)}
        for process in processes if grace_seconds else ():
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        for process in psutil.wait_procs(processes, grace_seconds)[1]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(processes, 2)
        if self.state and not service:
            shutil.rmtree(self.state["scratch"], ignore_errors=True)
            self._state_file.unlink()
            self.state = {}

    def _start_head(self, scratch: Path) -> None:
        settings = head_environment(scratch)
        # A job's driver runs on the head, and needs the user's credentials and caches.
        for entry in Path.home().iterdir():
            with suppress(FileExistsError):
                Path(settings["HOME"], entry.name).symlink_to(entry)
        options = {
            "num-cpus": 0,
            "node-ip-address": HOST,
            "dashboard-host": HOST,
            "port": self.state["ray_port"],
            "dashboard-port": self.state["jobs_port"],
            "temp-dir": scratch / RAY_FOLDER,
            "object-store-memory": OBJECT_STORE_BYTES,
            # Another Ray on this machine may hold the usual ports.
            "ray-client-server-port": free_port(),
            "dashboard-agent-listen-port": 0,
            "min-worker-port": 0,
            "max-worker-port": 0,
        }
        command = [sys.executable, "-P", "-m", "ray.scripts.scripts", "start", "--head", "--block"]
        self._start_ray("head", command + [f"--{k}={v}" for k, v in options.items()], settings)

    def _start_ray(self, name: str, command: list[str], settings: dict[str, str]) -> None:
        # Jobs call `python`, which must be this one.
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
        variables = os.environ | QUIET | self.client_environment() | settings | self._mark(name)
        variables |= {"PATH": path, "PYTHONUNBUFFERED": "1", "RAY_enable_worker_prestart": "0"}
        for foreign in ("RAY_ADDRESS", "RAY_AUTH_TOKEN"):
            variables.pop(foreign, None)
        with self._log(name).open("w") as log:
            node = subprocess.Popen(
                command, cwd=self.state["scratch"], env=variables, **_detached(log)
            )
        while STARTED not in self._log(name).read_text():
            if node.poll() is not None or "starts again" in self._log(name).read_text():
                node.terminate()
                raise InputError(f"Ray's {name} did not start. See {self._log(name)}.")
            time.sleep(0.2)

    def _mark(self, service: str) -> dict[str, str]:
        return {MARK: f"{self.state['id']}:{service}"}

    def _log(self, service: str) -> Path:
        return self.folder / f"{service}.log"

    def _save(self) -> None:
        self._state_file.write_text(json.dumps(self.state))


def _write_privately(path: Path, text: str) -> None:
    path.touch(mode=0o600)
    path.write_text(text)


def _detached(log: Any) -> dict[str, Any]:
    return {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, "start_new_session": True}


def _family(parent: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.NoSuchProcess):
        return [parent, *parent.children(recursive=True)]
    return []


@app.command()
def start(
    folder: Folder = DEFAULT_FOLDER,
    workers: Annotated[int, typer.Option(min=0, help="Number of worker nodes.")] = 2,
    cpus: Annotated[int | None, typer.Option(min=1, help="Cores of each.")] = None,
    ray_port: int = 6379,
    jobs_port: int = 8265,
    mlflow_port: int = 5001,
) -> None:
    """Start the cluster. By default its nodes share the machine's cores."""
    cluster = LocalCluster(folder)
    cluster.start(ray_port, jobs_port, mlflow_port)
    for _ in range(workers):
        cluster.add_node(cpus or max(1, (os.cpu_count() or 1) // workers))
    print(f"Jobs API  http://{HOST}:{jobs_port}")
    print(f"MLflow    http://{HOST}:{mlflow_port}/?token={cluster.mlflow_token()}")
    print(f"Next:     source {shlex.quote(str(folder / 'env.sh'))}")


@app.command()
def add_node(
    folder: Folder = DEFAULT_FOLDER, cpus: Annotated[int, typer.Option(min=1)] = 1
) -> None:
    """Add a worker node. A running sweep starts to use it."""
    print(f"Started {LocalCluster(folder).add_node(cpus)}.")


@app.command()
def stop(folder: Folder = DEFAULT_FOLDER) -> None:
    """Stop the cluster. MLflow's data stays in the folder."""
    cluster = LocalCluster(folder)
    print("Stopping." if cluster.processes() else f"No cluster is running in {folder}.")
    cluster.stop()


@app.command(hidden=True)
def be_node(ray_port: int, cpus: int, gpus: int) -> None:
    """A worker node. `ray start` can make one only on the machine's outward address."""
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    parameters = RayParams(
        gcs_address=f"{HOST}:{ray_port}",
        node_ip_address=HOST,
        num_cpus=cpus,
        num_gpus=gpus,
        object_store_memory=OBJECT_STORE_BYTES,
        dashboard_agent_listen_port=0,
    )
    node = Node(parameters, head=False)
    print(STARTED)
    while not node.dead_processes():
        time.sleep(1)


if __name__ == "__main__":
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
