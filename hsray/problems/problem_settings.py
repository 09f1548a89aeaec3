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

    RUN_DEFAULTS: ClassVar[dict[str, object]] = {}
    #: The method that suits this problem, for a run that has no start and sets no key of a method.
    METHOD_DEFAULTS: ClassVar[dict[str, object]] = {}
    _derived: tuple[tuple[str, Any], ...] = PrivateAttr(())

    def run_defaults(self) -> dict[str, Any]:
        """Run settings that suit this problem, used where the user gives none."""
        return dict(self.RUN_DEFAULTS)

    @property
    def foundry(self) -> Process | None:
        """The process that the user has stated for this problem, if any."""
        return None

    def derive(self) -> dict[str, Any]:
        """The defaults that follow from the other settings, as a padding does from the modes."""
        return {}

    def completed(self) -> Self:
        """With the derived default of each key that the user left out."""
        derived = self.derive()
        left_out = {k: v for k, v in derived.items() if k not in self.model_fields_set}
        complete = self.model_copy(update=left_out)
        complete.model_fields_set.difference_update(left_out)
        complete._derived = tuple(derived.items())
        return complete

    @property
    def derived_defaults(self) -> dict[str, Any]:
        return dict(self._derived)

    def errors(self) -> Iterator[str]:
        """Say why the problem cannot be solved. Each line starts with its key."""
        return iter(())

    def input_errors(self) -> Iterator[str]:
        """Say why it cannot be what was meant. A stored trial is not asked, so it still opens."""
        return iter(())

    def run_errors(self) -> Iterator[str]:
        """Say why it can be scored, but not optimized."""
        return iter(())

    def warnings(self) -> Iterator[str]:
        """Reasons to doubt any result of these settings."""
        return iter(())

    def idle_keys(self) -> dict[str, str]:
        """The keys that do nothing beside the other settings, each with the reason."""
        return {}

    def ignored(self) -> dict[str, str]:
        """For each idle key that the user gave, the warning."""
        return {
            key: f"{key} does nothing here, as {reason}."
            for key, reason in self.idle_keys().items()
            if key in self.model_fields_set
        }


def preset(base: type[SettingsT], name: str, summary: str, **defaults: object) -> type[SettingsT]:
    """The settings `base` with other defaults. Each field keeps its limits and description.

    The class must be assigned to `name` in the module of presets beside that of `base`, where
    pickle will look for it. A name in capitals sets a class variable.
    """
    module = base.__module__.replace("_settings", "_presets")
    namespace: dict[str, Any] = {"__doc__": summary, "__module__": module, "__annotations__": {}}
    # It has no source, for which pydantic would search through every module.
    namespace["model_config"] = {"use_attribute_docstrings": False}
    for key, default in defaults.items():
        namespace[key] = default
        if key in base.model_fields:
            namespace[key] = declared = copy.copy(base.model_fields[key])
            namespace["__annotations__"][key], declared.default = declared.annotation, default
    return type(name, (base,), namespace)
