"""The README and the manual: their code runs, and their links lead somewhere.

A page's ```python blocks run in order, with the `twsf` lines of its ```sh blocks among them, in an
empty folder. A line that reads a file that the page did not make, or that names a scheduler, has
only its flags checked. ```text blocks are not run.
"""

import re
import shlex
from pathlib import Path
from urllib.parse import unquote

import click
import matplotlib
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

from twsf_xr.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.M | re.S)
REAL_FILE = re.compile(
    r"[\w./-]*\b(county_cases\.csv|openings\.csv|guanajuato_crime_ssc\.csv|walmart_weekly_sales\.csv"
    r"|geolift_test_data\.csv|california_prop99\.csv|repgermany\.dta|castle\.dta|mpdta\.csv)"
)


def runnable_blocks(text):
    """Each block's language, its code, and the number of lines above it."""
    for block in BLOCK.finditer(text):
        if block[2] in ("python", "sh"):
            code = re.sub(f"^{block[1]}", "", block[3], flags=re.M)
            yield block[2], code, text.count("\n", 0, block.start(3))


def with_real_files(code, request):
    def located(name):
        return next(request.getfixturevalue("real_data").rglob(name[1])).as_posix()

    return REAL_FILE.sub(located, code)


def run_command(arguments):
    if "--help" not in arguments and "--version" not in arguments:
        command = main.commands[arguments[0]]
        given = command.make_context(arguments[0], arguments[1:], click.Context(main)).params
        if given.get("scheduler") or not Path(given.get("source") or ".").exists():
            return
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, f"twsf {shlex.join(arguments)}\n{done.output}"


def run_page(page, request):
    names = {"__name__": "__main__"}
    for language, code, above in runnable_blocks(page.read_text("utf-8")):
        code = with_real_files(code, request)
        if language == "python":
            exec(compile("\n" * above + code, page, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("twsf "):
                run_command(shlex.split(line, comments=True)[1:])


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for link in re.findall(r"\]\(([^)\s]+)", prose):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def anchors(page):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", page.read_text("utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield tmp_path
    pyplot.close("all")


# A page may show a warning on purpose.
@pytest.mark.filterwarnings("default::twsf_xr.errors.TwsfWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(runnable_blocks(page.read_text("utf-8")))],
    ids=lambda page: page.name,
)
def test_code_runs(page, empty_folder, request):
    run_page(page, request)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    assert list(broken_links(page)) == []


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("```python\nx = 0\n```\n\n```python\n1 / x\n```\n", ZeroDivisionError),
        ("```sh\ntwsf forecast absent.csv --horizon 3 --no-such-flag\n```\n", click.UsageError),
        (
            "```python\nfrom pathlib import Path\nPath('empty.csv').touch()\n```\n"
            "```sh\ntwsf forecast empty.csv \\\n  --horizon 3\n```\n",
            AssertionError,
        ),
    ],
)
def test_a_faulty_page_is_caught(text, error, empty_folder, request):
    page = empty_folder / "page.md"
    page.write_text(text)
    with pytest.raises(error):
        run_page(page, request)


def test_a_broken_link_is_caught(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A title\n[a](page.md#a-title) [b](absent.md) [c](#other) `d[0](x)`\n")
    assert list(broken_links(page)) == ["absent.md", "#other"]
