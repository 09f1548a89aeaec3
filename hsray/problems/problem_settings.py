"""What the settings of every problem offer."""

import copy
from collections.abc import Iterator
from typing import Any, ClassVar, Self

from pydantic import PrivateAttr

from hsray.process.process_settings import Process
from hsray.support.validation import Settings, SettingsT


class ProblemSettings(Settings):
    """A problem's own settings. Checking them catches all bad input, and does no set-up."""

    name: str
    """Which problem."""

    #: The run settings that `run_defaults` gives, unless a subclass computes them.
    RUN_DEFAULTS: ClassVar[dict[str, object]] = {}
    #: The method that suits this problem, for a run that has no start and sets no key of a method.
    METHOD_DEFAULTS: ClassVar[dict[str, object]] = {}
    _derived: tuple[tuple[str, Any], ...] = PrivateAttr(())

    def run_defaults(self) -> dict[str, Any]:
        """Return the run settings that suit this problem, for use where the user gives none."""
        return dict(self.RUN_DEFAULTS)

    @property
    def foundry(self) -> Process | None:
        """The process that the user has stated for this problem, if any."""
        return None

    def derive(self) -> dict[str, Any]:
        """Compute the defaults that follow from other settings, as a padding does from modes."""
        return {}

    def completed(self) -> Self:
        """Return a copy that has the derived default of each key that the user left out."""
        derived = self.derive()
        left_out = {
            key: value for key, value in derived.items() if key not in self.model_fields_set
        }
        complete = self.model_copy(update=left_out)
        # These keys must still count as not given by the user.
        complete.model_fields_set.difference_update(left_out)
        complete._derived = tuple(derived.items())
        return complete

    @property
    def derived_defaults(self) -> dict[str, Any]:
        """The defaults that `completed` derived, also for keys that the user gave."""
        return dict(self._derived)

    def errors(self) -> Iterator[str]:
        """Say why the problem cannot be solved. Each line starts with its key."""
        return iter(())

    def input_errors(self) -> Iterator[str]:
        """Say why the settings cannot be what the user meant.

        A stored trial is not asked, so that it still opens.
        """
        return iter(())

    def run_errors(self) -> Iterator[str]:
        """Say why the problem can be scored, but not optimized."""
        return iter(())

    def warnings(self) -> Iterator[str]:
        """Yield the reasons to doubt any result of these settings."""
        return iter(())

    def idle_keys(self) -> dict[str, str]:
        """Return the keys that do nothing beside the other settings, each with the reason."""
        return {}

    def ignored(self) -> dict[str, str]:
        """Return a warning for each idle key that the user gave, by that key."""
        return {
            key: f"{key} does nothing here, as {reason}."
            for key, reason in self.idle_keys().items()
            if key in self.model_fields_set
        }


def preset(base: type[SettingsT], name: str, summary: str, **defaults: object) -> type[SettingsT]:
    """Make a subclass of a settings class that has other defaults.

    Args:
        base: The class. Each of its fields keeps its limits and its description.
        name: The name of the subclass. It must be assigned to that name in the module of presets
            beside that of `base`, where pickle will look for it.
        summary: The docstring of the subclass.
        **defaults: The new default of each field. A name in capitals sets a class variable.

    Returns:
        The subclass.
    """
    module = base.__module__.replace("_settings", "_presets")
    namespace: dict[str, Any] = {"__doc__": summary, "__module__": module, "__annotations__": {}}
    # It has no source, for which pydantic would search through every module.
    namespace["model_config"] = {"use_attribute_docstrings": False}
    for key, default in defaults.items():
        if key in base.model_fields:
            field = copy.copy(base.model_fields[key])
            field.default = default
            namespace[key] = field
            namespace["__annotations__"][key] = field.annotation
        else:
            namespace[key] = default
    return type(name, (base,), namespace)
