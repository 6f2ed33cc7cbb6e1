"""A MkDocs hook that runs the manual's code, and puts what it prints and draws into each page.

The pages stay plain Markdown, which reads well in the repository. Each page runs from the top, in a
process and a folder of its own, where ``data`` is the folder that ``BAYES_FDFM_DATA`` names.
"""

import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any

from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

from bayes_fdfm.compat import prepare_for_workers
from bayes_fdfm.errors import hide_arviz_notice

BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
SENTENCE = re.compile(r"( [a-z]+){4}|[a-z]\.$")  # four words in a row, or a full stop
PAGE_WIDTH = 80  # in characters
WITHOUT_DATA = (
    "\n> This page was built without [its data](data.md), so the output of its code is not shown.\n"
)


def on_files(files: Files, config: Any) -> Files:
    pages = [page for page in files.documentation_pages() if BLOCK.search(page.content_string)]
    pages.sort(key=lambda page: -len(BLOCK.findall(page.content_string)))
    hide_arviz_notice()
    prepare_for_workers()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(in_own_process, pages))
    for page, (text, made) in zip(pages, results, strict=True):
        page.content_string = text
        for name, content in made.items():
            files.append(File.generated(config, f"made/{name}", content=content))
    return files


def in_own_process(page: File) -> tuple[str, dict[str, bytes]]:
    """The page with its output, and by name the pictures and reports that it links to."""
    text = page.content_string
    data = os.environ.get("BAYES_FDFM_DATA")
    if data is None and any("data/" in code for _, code in BLOCK.findall(text)):
        return text.replace("\n", f"\n{WITHOUT_DATA}", 1), {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "made").mkdir()
        if data is not None:
            (folder / "data").symlink_to(Path(data).resolve())
        command = [sys.executable, __file__, page.abs_src_path, name]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise PluginError(f"the code in {page.src_uri} failed:\n{done.stderr}")
        made = {file.name: file.read_bytes() for file in (folder / "made").iterdir()}
        return json.loads(done.stdout), made


def wrapped(output: str) -> str:
    """With its sentences broken to fit the page. The rows of a table or a CSV file stay whole."""
    wrapper = textwrap.TextWrapper(PAGE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    lines = output.splitlines()
    return "\n".join(wrapper.fill(line) if SENTENCE.search(line) else line for line in lines)


class Runner:
    """Runs one page's blocks in turn."""

    def __init__(self, page: str) -> None:
        self.page = page
        self.names: dict[str, Any] = {}

    def with_output(self, block: re.Match[str]) -> str:
        language, code = block.groups()
        printed = io.StringIO()
        with redirect_stdout(printed):
            links = getattr(self, language)(code)
        output = f"\n```text\n{wrapped(printed.getvalue())}\n```\n" if printed.getvalue() else ""
        return block[0] + output + "".join(f"\n{link}\n" for link in links)

    def python(self, code: str) -> list[str]:
        import matplotlib.pyplot as plt

        with warnings.catch_warnings():
            warnings.showwarning = lambda text, kind, *_: print(f"{kind.__name__}: {text}")
            exec(code, self.names)
        links = []
        for number in plt.get_fignums():
            figure = plt.figure(number)
            path = self.new_file("png")
            figure.savefig(path, dpi=100)
            links.append(f"![{figure.axes[0].get_title('left')}]({path})")
        plt.close("all")
        return links

    def sh(self, code: str) -> list[str]:
        from bayes_fdfm.cli import main

        links = []
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program != "bayes-fdfm":
                print(subprocess.check_output(line, shell=True, text=True), end="")
                continue
            if main(arguments):
                sys.exit(f"this command failed: {line}")
            out = arguments[arguments.index("--out") + 1] if "--out" in arguments else "out"
            path = shutil.copyfile(Path(out, "report.html"), self.new_file("html"))
            links.append(f"[Open the report that this wrote.]({path})")
        return links

    def toml(self, code: str) -> list[str]:
        from bayes_fdfm import FDFM

        FDFM.parse(code)
        return []

    def new_file(self, suffix: str) -> str:
        return f"made/{self.page}-{len(list(Path('made').iterdir())) + 1}.{suffix}"


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    hide_arviz_notice()
    source, folder = map(Path, sys.argv[1:])
    text = source.read_text(encoding="utf-8")
    with chdir(folder):
        print(json.dumps(BLOCK.sub(Runner(source.stem).with_output, text)))
