"""What a fit works out once from its curves, and then keeps."""

import json
from collections.abc import Callable, Mapping
from typing import Any


class Constants:
    """Values that a rule or a library derives from the fitted curves, such as a season's levels.

    The parameters mean nothing without them. So each is derived once and saved with the fit, and a
    later change of the rule or of the library leaves the fit as it was.
    """

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self._values = dict(values or {})

    def get(self, name: str, derive: Callable[[], Any]) -> Any:
        """The constant of this name. Arrays come back as lists, just as they do from a file."""
        if name not in self._values:
            self._values[name] = json.loads(json.dumps(derive(), default=lambda x: x.tolist()))
        return self._values[name]

    def to_json(self) -> str:
        return json.dumps(self._values)
