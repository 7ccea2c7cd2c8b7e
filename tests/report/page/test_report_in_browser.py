"""A report as Chromium shows it."""

import os
import re
import shutil
from importlib import import_module
from importlib.util import find_spec

import pytest
from report.report_builders import known_effect
from report.report_cases import marked_up, panel_for, result_of

from twsf_xr.report.page.save import save_report

pytestmark = pytest.mark.slow
_QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
_QUIET += " --disable-component-update --disable-sync"
_PHONE = {"width": 360, "height": 700}


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium")
    if not (program and find_spec("playwright")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and playwright")
    with import_module("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET.split())


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "large.html"
    return save_report(result_of("many"), panel_for("many"), path)


def opened(browser, path, **options):
    """The page, and everything that it asked for or complained of."""
    page, events = browser.new_page(**options), []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.goto(path.as_uri())
    return page, events


@pytest.fixture(scope="module")
def on_a_phone(browser, large):
    return opened(browser, large, viewport=_PHONE)


@pytest.fixture
def page(on_a_phone):
    """Loading ten thousand rows is slow, so tests share the page and leave it as it was."""
    page, _ = on_a_phone
    yield page
    page.emulate_media(media="null")
    page.locator(".search input").fill("")


def test_it_loads_only_itself_and_fits_a_phone(on_a_phone, large):
    page, events = on_a_phone
    assert events == [large.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") == _PHONE["width"]
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth && image.width)")
    assert len(widths) == 4 and min(widths) > 300


def test_any_of_ten_thousand_targets_can_be_found(page, large):
    assert large.stat().st_size < 3e6 and page.locator(".listing td.name").count() >= 10_000
    worst = result_of("many").estimate.sum("lead").idxmin().item()
    page.get_by_label("Find by name").fill(worst.upper())
    assert page.locator(".search td").all_inner_texts()[:2] == ["10,000", worst]


def test_without_scripts_the_folds_hold_every_target(browser, large):
    page, _ = opened(browser, large, java_script_enabled=False)
    assert not page.locator("input").is_visible()
    last = page.locator(".folded details:last-of-type tbody tr:last-child td:first-child")
    assert not last.is_visible()
    page.locator(".folded details:last-of-type summary").click()
    assert last.is_visible() and last.inner_text() == "10,000"


def test_it_prints_on_a_few_pages(page):
    assert 1 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 6
    page.emulate_media(media="print")
    assert page.get_by_text("The HTML file lists 10,000 rows.").is_visible()
    assert not page.get_by_label("Find by name").is_visible()


def test_a_users_text_stays_text(browser, tmp_path):
    names = ["<script>document.title='x'</script>", '"><img src=x>', "東京 $a$ &amp;", "w" * 200]
    panel = marked_up().assign_coords(unit=[f"<i>{i}" for i in range(8)] + names)
    title = "</title><b>Q3</b>"
    path = save_report(panel.twsf.effect(3), panel, tmp_path / "a.html", title=title)
    page, events = opened(browser, path, viewport=_PHONE)
    assert events == [path.as_uri()] and page.title() == page.inner_text("h1") == title
    assert set(names) <= set(page.locator(".listing td.name").all_inner_texts())
    assert page.locator("b, i").count() == 0 and page.locator("script").count() == 1
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") == _PHONE["width"]


def test_it_opens_with_three_sentences_and_a_picture_and_folds_the_method(page):
    assert len(re.findall(r"\.(?:\s|$)", page.inner_text(".answer"))) == 3
    assert page.locator(".answer + figure img").first.is_visible()
    assert not page.get_by_text("is learnt from").is_visible()


@pytest.mark.parametrize("width", [320, 1000])
def test_no_table_hides_a_column_in_a_notebook_or_on_a_phone(browser, width, tmp_path):
    effect = known_effect(units=["Newcastle upon Tyne", "b", "c"])
    millions = effect.assign({name: effect[name] * 1e6 for name in ("estimate", "lower", "upper")})
    results = [effect, millions.twsf.rank(), result_of("backtest"), result_of("diagnosis")]
    path = tmp_path / "notebook.html"
    path.write_text("".join(result.twsf.summary()._repr_html_() for result in results))
    page, _ = opened(browser, path, viewport={"width": width, "height": 700})
    hidden = "boxes => boxes.map(box => box.scrollWidth - box.clientWidth)"
    assert page.locator(".scrolls").evaluate_all(hidden) == [0] * 4


def test_names_stay_on_the_left_under_jupyters_own_style(browser):
    jupyter = ":not(.jp-RenderedMarkdown).jp-RenderedHTMLCommon :is(td, th) { text-align: right; }"
    page, shown = browser.new_page(), known_effect().twsf.summary()._repr_html_()
    page.set_content(f'<style>{jupyter}</style><div class="jp-RenderedHTMLCommon">{shown}</div>')
    sides = page.locator(".name").evaluate_all("all => all.map(c => getComputedStyle(c).textAlign)")
    assert set(sides) == {"left"}
