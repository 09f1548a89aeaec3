"""Notes and warnings from a function that prints nothing itself."""

from collections.abc import Callable

#: A function that is given each notice as it arises, such as `print`.
Notify = Callable[[str], None]


class Notices:
    """Passes notes and warnings to the caller's `notify`, or drops them if that is None."""

    def __init__(self, notify: Notify | None) -> None:
        self._notify = notify

    def say(self, text: str) -> None:
        """Pass a text on as it is."""
        if self._notify is not None:
            self._notify(text)

    def note(self, sentence: str) -> None:
        """Tell of something that was found or chosen for the user."""
        self.say(f"note: {sentence}")

    def warn(self, sentence: str) -> None:
        """Tell of a reason to doubt the result."""
        self.say(f"warning: {sentence}")
