from tests.cli.conftest import cli  # noqa: F401
from tests.sweep.helpers import no_outside_services  # noqa: F401
