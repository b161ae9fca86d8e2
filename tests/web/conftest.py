import pytest
from playwright.async_api import async_playwright, expect

from tests.conftest import program

expect.set_options(timeout=30_000)


@pytest.fixture
async def page():
    path = program("chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )
        page = await browser.new_page(
            viewport={"width": 1366, "height": 768}, timezone_id="Asia/Kathmandu", locale="de-DE"
        )
        page.problems, page.requested = [], []
        page.on("console", lambda message: message.type == "error" and page.problems.append(message.text))
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        page.on("dialog", lambda dialog: page.problems.append("a name ran as a script"))
        page.on("request", lambda request: page.requested.append(request.url))
        yield page
        await browser.close()
