"""The report in headless Chromium, with the network off."""

import csv
import shutil

import pytest

import nam

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on the PATH")

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
NAMES = ["<script>", "=1+1", "</script><b>x</b>&amp;%{x}"]


@pytest.fixture(scope="module")
def cohort(_fitted_cohort):
    adata = _fitted_cohort.copy()
    donors = adata.obs["donor"].cat
    adata.obs["donor"] = donors.rename_categories(dict(zip(donors.categories, NAMES, strict=False)))
    adata.obs["<i>arm</i>"] = (donors.codes % 2).map({0: "<b>drug</b>", 1: "placebo"})
    adata.obs["age"] = 20.5 + donors.codes
    adata.obs["nam_oc"] = adata.obs["nam_oc"].cat.rename_categories({"0": "<br>T"})
    return adata


@pytest.fixture(scope="module")
def page(cohort, tmp_path_factory):
    path = nam.report(cohort, tmp_path_factory.mktemp("report") / "report.html", title="<u>Ours</u>")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = browser.new_context(offline=True).new_page()
        page.problems = []
        page.on("console", lambda message: message.type == "error" and page.problems.append(message.text))
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        page.on("request", lambda request: request.url != path.as_uri() and page.problems.append(request.url))
        page.goto(path.as_uri())
        yield page
        browser.close()


@pytest.fixture(autouse=True)
def _no_error_or_request(page):
    yield
    assert page.problems == []


def test_hovering_shows_the_name_as_text_and_the_composition(page, cohort):
    page.select_option("#colouring", label="age")  # one trace, with the donors in their order
    shares = nam.get.composition(cohort)
    for place, name in enumerate(NAMES):
        page.locator("#map .point").nth(place).hover(force=True)
        label = page.locator("#map .hovertext")
        playwright.expect(label).to_contain_text(name)
        shown = next(line for line in label.locator(".line").all_text_contents() if line.endswith("% <br>T"))
        assert float(shown.split("%")[0]) == pytest.approx(100 * shares.loc[name, "<br>T"], abs=0.06)
    assert page.text_content(".title") == "<u>Ours</u>"


def test_recolouring(page):
    def colours():
        return set(page.eval_on_selector_all("#map .point", "points => points.map(point => point.style.fill)"))

    page.select_option("#colouring", label="<i>arm</i>")
    playwright.expect(page.locator("#map .legendtext")).to_have_text(["<b>drug</b>", "placebo"])
    assert len(colours()) == 2
    page.select_option("#colouring", label="age")
    playwright.expect(page.locator("#map .colorbar")).to_have_count(1)
    assert len(colours()) == 30


def test_sorting_and_downloading(page, cohort):
    table = page.locator("#table-donors")
    table.locator("summary").click()
    assert set(NAMES) <= set(table.locator("td:first-child").all_text_contents())
    place = table.locator("th").all_text_contents().index("PC1")
    for is_descending in (False, True):
        table.locator("th").nth(place).click()
        shown = [float(text) for text in table.locator(f"td:nth-child({place + 1})").all_text_contents()]
        assert shown == pytest.approx(sorted(nam.get.donors(cohort)["PC1"], reverse=is_descending), rel=0.01)

    with page.expect_download() as started:
        table.locator(".download").click()
    rows = csv.DictReader(started.value.path().read_text(encoding="utf-8-sig").splitlines())
    assert [row["donor"] for row in rows][:2] == ["<script>", "'=1+1"]
