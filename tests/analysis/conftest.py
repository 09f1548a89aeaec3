import pytest

from tests.analysis.sweeps import write_losses, write_runs
from tests.sweep.helpers import run_without_ray


@pytest.fixture
def with_losses(tmp_path_factory):
    return lambda cells, **more: write_losses(tmp_path_factory.mktemp("sweep"), cells, **more)


@pytest.fixture
def with_runs(tmp_path_factory):
    return lambda job: write_runs(tmp_path_factory.mktemp("sweep"), job)


@pytest.fixture(scope="session")
def bend(tmp_path_factory):
    """Two cells of three seeds on a coarse grid."""
    job = {"problem": {"name": "bend", "grid_nm": 40}, "sigma": 1.5, "steps": 8, "seeds": 3}
    folder = tmp_path_factory.mktemp("runs") / "bend"
    return write_runs(folder, job | {"grid": [{"beta": [10, 100]}]})


@pytest.fixture(scope="session")
def slab(tmp_path_factory):
    """Two stages of a small 3D device, whose second target cannot be met."""
    problem = {"name": "waveguide", "thickness_nm": 220, "cell_nm": 70, "grid_nm": 20}
    problem |= {"size_nm": [600, 800], "wavelengths_nm": [1550], "symmetry": "mirror_xy"}
    problem["ports"] = [{"side": side, "width_nm": 480} for side in ("left", "right")]
    problem["windows"] = [{"port": 2, "min_db": -6}, {"port": 1, "max_db": -90}]
    stages = [{"steps": 6, "problem.rescore": False}]
    stages.append(
        {"keep": 2, "steps": 3, "min_feature_nm": 120, "outline": True, "correction": False}
    )
    job = {"problem": problem | {"objective": "targets"}, "beta": 10, "seeds": 2, "stages": stages}
    return run_without_ray(job, tmp_path_factory.mktemp("runs") / "slab")
