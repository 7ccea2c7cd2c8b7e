"""The README and the manual: their code runs, and their links lead somewhere.

A page's ```python blocks run in order, with the `twsf` lines of its ```sh blocks among them, in an
empty folder. A line that reads a file that the page did not make, or that names a scheduler, has
only its flags checked. ```text blocks are not run.

An ```output block holds what the block before it prints, which may be a script in examples/. To
rewrite those blocks and the pictures in docs/ from a real run:

    TWSF_REFRESH=1 python ci/test.py tests/manual/test_docs.py
"""

import io
import os
import re
import runpy
import shlex
import shutil
import sys
import textwrap
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock
from urllib.parse import unquote

import click
import matplotlib
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

import twsf_xr as tw
from twsf_xr.cli import main
from twsf_xr.models.checks import CHECKS
from twsf_xr.models.registry import MODELS
from twsf_xr.prepare.settings import STEPS

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
REFRESH = "TWSF_REFRESH=1 python ci/test.py tests/manual/test_docs.py"
NUMBER = re.compile(r"(?<![\w-])[-+]?\d(?:,?\d)*(?:\.\d+)?(?![\d-])")
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.M | re.S)
REAL_FILE = re.compile(
    r"[\w./-]*\b(county_cases\.csv|openings\.csv|guanajuato_crime_ssc\.csv|walmart_weekly_sales\.csv"
    r"|geolift_test_data\.csv|california_prop99\.csv|repgermany\.dta|castle\.dta|mpdta\.csv"
    r"|democracy\.csv\.gz)"
)


def text_of(page):
    """The page as the site shows it, with the reference filled in."""
    text = page.read_text("utf-8")
    if page.name == "reference.md":
        return runpy.run_path(str(DOCS / "hooks" / "docstrings.py"))["on_page_markdown"](text)
    return text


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


def run_shell(code, is_shown):
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("twsf "):
            run_command(shlex.split(line, comments=True)[1:])
        elif line.startswith("python examples/") and is_shown:
            _, script, *arguments = shlex.split(line, comments=True)
            with mock.patch.object(sys, "argv", [script, *arguments]):
                runpy.run_path(str(ROOT / script), run_name="__main__")


def run_page(page, request):
    """Run the page's code, and return each of its output blocks with what was really printed."""
    text, names, outputs = page.read_text("utf-8"), {"__name__": "__main__"}, []
    blocks = list(BLOCK.finditer(text))
    for block, after in zip(blocks, [*blocks[1:], None], strict=True):
        if block[2] not in ("python", "sh"):
            continue
        code = with_real_files(textwrap.dedent(block[3]), request)
        is_shown = after is not None and after[2] == "output"
        with redirect_stdout(io.StringIO()) as printed:
            if block[2] == "python":
                exec(
                    compile("\n" * text.count("\n", 0, block.start(3)) + code, page, "exec"), names
                )
            else:
                run_shell(code, is_shown)
        if is_shown:
            outputs.append((after, printed.getvalue()))
    return outputs


def is_like(shown, printed):
    """The same words, and nearly the same numbers. In a long table, a tenth may have moved more."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    old, new = ([float(n.replace(",", "")) for n in NUMBER.findall(t)] for t in (shown, printed))
    moved = [a != pytest.approx(b, rel=0.2, abs=2) for a, b in zip(old, new, strict=True)]
    return sum(moved) <= len(moved) // 10 * (len(moved) > 30)


def refresh(page, outputs):
    text = page.read_text("utf-8")
    for block, printed in reversed(outputs):
        lines = [textwrap.fill(line, 96) for line in printed.splitlines()]
        text = text[: block.start(3)] + "\n".join(lines) + "\n" + text[block.end(3) :]
    page.write_text(text, "utf-8")
    for picture in Path().glob("*.png"):
        if f"]({picture.name})" in text:
            shutil.copy(picture, page.parent)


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
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", text_of(page)), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    with mock.patch.dict(MODELS):  # A page may register one.
        yield tmp_path
    pyplot.close("all")


# A page may show a warning on purpose.
@pytest.mark.filterwarnings("default::twsf_xr.errors.TwsfWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(python|sh)", page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_code_runs_and_prints_what_the_page_shows(page, empty_folder, request):
    outputs = run_page(page, request)
    if os.environ.get("TWSF_REFRESH"):
        refresh(page, outputs)
        return
    for block, printed in outputs:
        assert is_like(block[3], printed), f"It now prints:\n{printed}\nRefresh it with: {REFRESH}"


@pytest.mark.parametrize(
    ("printed", "alike"),
    [
        ("Sales rise by 47,100\n(15.9%) after 2024-10-06.", True),
        ("Sales rise by 23,000 (15.7%) after 2024-10-06.", False),
        ("Sales rise by -46,738 (15.7%) after 2024-10-06.", False),
        ("Sales fall by 46,738 (15.7%) after 2024-10-06.", False),
        ("Sales rise by 46,738 (15.7%) after 2024-10-07.", False),
    ],
)
def test_only_small_changes_in_the_output_pass(printed, alike):
    assert is_like("Sales rise by 46,738 (15.7%) after 2024-10-06.", printed) == alike


def test_the_reference_has_every_public_name_and_argument():
    text = text_of(DOCS / "reference.md")
    for name in set(tw.__all__) - {"__version__"}:
        assert f"[`{name}`](#{name.lower()})" in text and f"\n## `{name}`\n" in text
    assert "`schedule`\n:   When targets adopt" in text
    assert "`n_origins`\n:   How many" in text


@pytest.mark.parametrize(
    ("page", "rows"),
    [
        ("backtests.md", [f"| {check.flag} | `{name}` |" for name, check in CHECKS.items()]),
        ("cli.md", [f"| `{command}` |" for command in main.commands]),
        ("tuning.md", [f"| `{step}` |" for step in STEPS]),
    ],
)
def test_every_flag_command_and_step_is_described(page, rows):
    assert [row for row in rows if row not in text_of(DOCS / page)] == []


def test_the_source_files_that_contributors_are_sent_to_exist():
    text = "".join(text_of(DOCS / f"{n}.md") for n in ("architecture", "contributing", "new-model"))
    paths = set(re.findall(r"`(\w+/[\w/]+\.py)`", text))
    absent = [p for p in paths if not any((top / p).exists() for top in (ROOT, ROOT / "twsf_xr"))]
    assert paths and not absent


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
