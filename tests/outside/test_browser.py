import os
import shutil

from playwright.sync_api import sync_playwright

HOSTILE = "</script><img src=x>"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def test_a_report_can_be_explored_and_names_stay_text(perennial, tmp_path):
    # Node 0 is the busiest, so its point stands apart.
    source = f"CASE WHEN src = 0 THEN '{HOSTILE}' ELSE CAST(src AS TEXT) END"
    edges = f"SELECT ts, {source} AS src, dst FROM synthetic_edges(rows => 16000, nodes => 400, per_day => 1000)"
    perennial("-c", f"COPY ({edges}) TO '<b>edges.parquet'")
    perennial("report", "<b>edges.parquet", "-o", "report.html", "--max-size", "2", "--max-duration", "10m")

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"), args=QUIET
        )
        page = browser.new_page(viewport={"width": 1300, "height": 900})
        problems, requests = [], []
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())

        assert page.inner_text("h1") == "What persists in <b>edges.parquet"
        assert "16,000" in page.inner_text("#summary")
        assert page.locator("#periodic tbody tr").count() == 5
        page.click("#periodic .more")
        assert "399->398" in page.locator("#periodic .snippet").all_inner_texts()
        assert page.inner_text("#periodic .why").startswith("every ")
        assert page.locator("#periodic .histogram").count() == page.locator("#periodic tbody tr").count()
        assert page.locator("#plot .finding").count() >= 16

        page.fill("#filter", "399->398")
        assert page.locator("#periodic .snippet").all_inner_texts() == ["399->398"]
        assert "No listed row matches" in page.inner_text("#bursty")
        page.fill("#filter", "")

        snippet = page.locator("#persistent .snippet").first.inner_text()
        assert snippet.startswith(f'"{HOSTILE}"->')
        assert page.locator("td .diagram").count() > 0

        page.locator("#bursty tbody tr").first.click()
        assert "bursty" in page.inner_text("#detail")
        index = page.evaluate("name => data.points.findIndex(point => point.snippet === name)", snippet)
        circle = page.locator("#plot .point").nth(index)
        circle.hover(force=True)
        assert page.inner_text("#tooltip").startswith(snippet)
        circle.click(force=True)
        assert page.inner_text("#detail h3") == snippet
        assert page.locator("#detail .timeline path").last.get_attribute("d").count("M") > 10

        for descending in (True, False):
            page.locator("#persistent th", has_text="Frequency").click()
            cells = page.locator("#persistent td:nth-child(2)").all_inner_texts()
            frequencies = [int(cell.replace(",", "")) for cell in cells]
            assert len(set(frequencies)) > 5
            assert frequencies == sorted(frequencies, reverse=descending)

        assert page.locator("img, b").count() == 0
        assert problems == []
        assert requests == [page.url]
