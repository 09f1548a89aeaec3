"""What a trial asks of a cluster's nodes, and whether they can do their part.

This module stays light, as each node imports it to answer.
"""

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
#: All the packages that a trial may import, beside those that this module imports itself.
PACKAGES = (
    "torch",
    "scipy",
    "numba",
    "llvmlite",
    "pydantic",
    "pydantic_core",
    "yaml",
    "klayout",
    "imageruler",
    "cv2",
    "contourpy",
    "threadpoolctl",
    "psutil",
    "ceviche",
    "autograd",
    "PIL",
    "skimage",
    "pandas",
    "cachetools",
    "charset_normalizer",
    "joblib",
    "lazy_loader",
    "ruamel",
    "tenacity",
)


def node_name() -> str:
    """Return this node's host name with the start of its Ray id, as a host may hold several."""
    node_id = ray.get_runtime_context().get_node_id()
    return f"{socket.gethostname()}/{node_id[:8]}"


def node_error(location: str, sweep_id: str) -> str | None:
    """Check that this node has the packages, sees the sweep's folder and can write to it.

    Args:
        location: The results folder, as a path or a URI.
        sweep_id: The id that the manifest in that folder must have.

    Returns:
        What is wrong, in words that follow the node's name, or None if the node is fit.
    """
    try:
        missing = [name for name in PACKAGES if not find_spec(name)]
        if missing:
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
    """Return the resources that a trial asks Ray for.

    An autoscaler adds no node of a type that declares no memory to a request that names some. So
    an estimate of memory is asked for as the cores that come with that much. The memory itself is
    asked for if the user has set it, if some node has too little, or if there is no node to go by.

    Args:
        needs: What one of the job's trials needs.

    Returns:
        The number of `CPU` cores and, where they apply, of `GPU`s and of bytes of `memory`.
    """
    request: dict[str, float] = {"CPU": needs.cpus}
    if needs.gpus:
        request["GPU"] = needs.gpus
    cores = _cores_that_bring(needs.memory_bytes)
    if needs.is_memory_given or cores is None:
        request["memory"] = needs.memory_bytes
    else:
        request["CPU"] = max(needs.cpus, cores)
    return request


def _cores_that_bring(memory_bytes: int) -> int | None:
    """Return how many cores come with this much memory on every node that has cores.

    Returns None if there is no such node, or if one has less memory in all.
    """
    core_counts = []
    for node in ray.nodes():
        resources = node["Resources"]
        if not node["Alive"] or not resources.get("CPU"):
            continue
        cores = math.ceil(memory_bytes * resources["CPU"] / resources.get("memory", 1))
        if cores > resources["CPU"]:
            return None
        core_counts.append(cores)
    return max(core_counts, default=None)


def check_nodes(needs: "Needs", location: str, sweep_id: str) -> int:
    """Run `node_error` on each node that is large enough for a trial.

    Args:
        needs: What one of the job's trials needs.
        location: The results folder, as a path or a URI.
        sweep_id: The id that the manifest in that folder must have.

    Returns:
        The number of nodes that are large enough.

    Raises:
        InputError: If one of them is unfit.
    """
    request = trial_request(needs)
    ask = ray.remote(num_cpus=0, max_calls=1, max_retries=0)(_named_node_error)
    answers = []
    for node in ray.nodes():
        resources = node["Resources"]
        is_large_enough = all(resources.get(name, 0) >= request[name] for name in request)
        if node["Alive"] and is_large_enough:
            on_this_node = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
            answers.append(ask.options(scheduling_strategy=on_this_node).remote(location, sweep_id))
    # A node that is slow or dying is asked again by its first worker.
    arrived, _ = ray.wait(answers, num_returns=len(answers), timeout=_ANSWER_SECONDS)
    for answer in arrived:
        try:
            error = ray.get(answer)
        except (ray.exceptions.RayTaskError, ray.exceptions.RuntimeEnvSetupError) as failure:
            last_line = str(failure).strip().splitlines()[-1]
            error = f"a node cannot load hsray: {last_line}"
        except ray.exceptions.RayError:
            continue
        if error:
            raise InputError(error)
    return len(answers)


def _named_node_error(location: str, sweep_id: str) -> str | None:
    error = node_error(location, sweep_id)
    if not error:
        return None
    return f"node {node_name()} {error}"
