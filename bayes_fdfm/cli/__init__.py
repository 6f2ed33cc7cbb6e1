"""The ``bayes-fdfm`` command."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from bayes_fdfm.cli.arguments import parser
from bayes_fdfm.errors import FitWarning, InputError, hide_arviz_notice
from bayes_fdfm.machine import paused_garbage_collection
from bayes_fdfm.remedies import addressing_the_command


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 0; 2 for bad input or a full disk; 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows redirects it in a code page
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parser().parse_args(arguments)
    with warnings.catch_warnings(), addressing_the_command():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if issubclass(category, FitWarning):
                print(f"note: {_one_line(message)}", file=sys.stderr)
            else:
                usual(message, category, *rest, **more)

        warnings.showwarning = show
        warnings.simplefilter("default", FitWarning)
        hide_arviz_notice()
        try:
            with paused_garbage_collection():  # the imports are here, so that --help stays quick
                from bayes_fdfm.cli.folder import Folder

                command = import_module(f"{__name__}.{options.command}")
            if arguments is None:  # the process is ours, and its libraries hold no garbage
                gc.freeze()
                atexit.register(gc.freeze)
            with Folder.held(options) as folder:
                command.run(options, folder)
        except (InputError, OSError) as error:
            print(f"bayes-fdfm: error: {_one_line(error)}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("bayes-fdfm: interrupted; no finished file was damaged", file=sys.stderr)
            return 130
    return 0


def _one_line(message: object) -> str:
    return " ".join(str(message).split())
