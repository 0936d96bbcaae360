"""What gqsim raises and warns."""

from typing import Any


class InputError(ValueError):
    """A model, file or argument breaks a rule. The message names the place, the value and the rule."""


class UnreliableWarning(UserWarning):
    """An answer missed its precision, or its interval cannot be trusted."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a question. `result` is the answer so far, or None if there was none yet."""

    def __init__(self, result: Any = None) -> None:
        super().__init__()
        self.result = result
