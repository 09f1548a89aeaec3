"""Whether a cluster's nodes can do their part. Light, as each node imports it to answer."""

import math
import os
import socket
from importlib.util import find_spec
from typing import TYPE_CHECKING

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hsray.errors import InputError
from hsray.results import contents
from hsray.results.storage import Storage

if TYPE_CHECKING:
    from hsray.sweep.planning.estimate import Needs

_ANSWER_SECONDS = 120
#: All that a trial may import, beside Ray and what this module does.
PACKAGES = (
    *("torch", "scipy", "numba", "llvmlite", "pydantic", "pydantic_core", "yaml", "klayout"),
    *("imageruler", "cv2", "contourpy", "threadpoolctl", "psutil", "ceviche", "autograd", "PIL"),
    "skimage",
)


def node_name() -> str:
    return f"{socket.gethostname()}/{ray.get_runtime_context().get_node_id()[:8]}"


def node_error(location: str, sweep_id: str) -> str | None:
    """Why this node cannot work on the sweep, if it cannot."""
    try:
        if missing := [name for name in PACKAGES if not find_spec(name)]:
            return f"lacks {', '.join(missing)}. Install hsray's dependencies on every node."
        storage = Storage(location)
        manifest = contents.read_manifest(storage)
        if manifest is None or manifest["sweep_id"] != sweep_id:
            return (
                f"does not see the sweep in {location}. "
                "Give an --out that all nodes share: a network folder, or a URI like s3://…"
            )
        probe = f".probe-{os.urandom(4).hex()}"
        storage.write(probe, b"")
        storage.delete(probe)
    except (OSError, ValueError, ImportError) as error:
        return str(error)
    return None


def trial_request(needs: "Needs") -> dict[str, float]:
    """What a trial asks Ray for.

    An autoscaler adds no node of a type that declares no memory to a request that names some. So
    an estimate of memory is asked for as the cores that come with that much, if any node has it.
    With no node to go by, the memory itself is asked for.
    """
    request = {"CPU": needs.cpus, **({"GPU": needs.gpus} if needs.gpus else {})}
    nodes = [n["Resources"] for n in ray.nodes() if n["Alive"] and n["Resources"].get("CPU", 0)]
    cores = [math.ceil(needs.memory_bytes * n["CPU"] / n.get("memory", 1)) for n in nodes]
    fitting = [count for count, node in zip(cores, nodes, strict=True) if count <= node["CPU"]]
    if needs.is_memory_given or not nodes or len(fitting) < len(nodes):
        return request | {"memory": needs.memory_bytes}
    return request | {"CPU": max([needs.cpus, *fitting])}


def check_nodes(needs: "Needs", location: str, sweep_id: str) -> int:
    """Refuse the sweep if a node that could run its trials is unfit. Returns how many could."""
    wanted = trial_request(needs)
    ask = ray.remote(num_cpus=0, max_calls=1, max_retries=0)(_answer)
    answers = [
        ask.options(
            scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        ).remote(location, sweep_id)
        for node in ray.nodes()
        if node["Alive"] and all(node["Resources"].get(k, 0) >= v for k, v in wanted.items())
    ]
    # A node that is slow or dying is asked again by its first worker.
    for answer in ray.wait(answers, num_returns=len(answers), timeout=_ANSWER_SECONDS)[0]:
        try:
            error = ray.get(answer)
        except (ray.exceptions.RayTaskError, ray.exceptions.RuntimeEnvSetupError) as failure:
            error = f"a node cannot load hsray: {str(failure).strip().splitlines()[-1]}"
        except ray.exceptions.RayError:
            continue
        if error:
            raise InputError(error)
    return len(answers)


def _answer(location: str, sweep_id: str) -> str | None:
    error = node_error(location, sweep_id)
    return error and f"node {node_name()} {error}"
