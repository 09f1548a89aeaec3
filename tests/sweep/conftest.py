from tests.sweep.helpers import no_outside_services  # noqa: F401
