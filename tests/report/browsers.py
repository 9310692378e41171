"""One way to drive Chromium, Firefox and WebKit, each with its driver from the PATH."""

import base64
import shutil
import warnings

from selenium import webdriver
from selenium.webdriver.common.keys import Keys

import scclustval as ccv

# Each browser's driver. WebKit has no headless mode, so it needs a display, as from xvfb-run.
DRIVERS = {"chromium": "chromedriver", "firefox": "geckodriver", "webkit": "WebKitWebDriver"}

# Notes errors, and keeps what the page would download, since each browser saves files in its own way.
_WATCH = """
window.problems = [];
addEventListener("error", (event) => problems.push(event.message));
addEventListener("unhandledrejection", (event) => problems.push(String(event.reason)));
addEventListener("securitypolicyviolation", (event) => problems.push(event.blockedURI));
const link = URL.createObjectURL;
URL.createObjectURL = (blob) => link((window.offered = blob));
HTMLAnchorElement.prototype.click = function () { window.deliver([this.download, offered]); };
"""
_AWAIT_FILE = """
window.delivery = new Promise((resolve) => { window.deliver = resolve; });
"""
_READ_FILE = """
const [done] = arguments;
delivery.then(([name, blob]) => {
  const reader = new FileReader();
  reader.onload = () => done([name, reader.result.split(",").at(-1)]);
  reader.readAsDataURL(blob);
});
"""


def start(name):
    path = shutil.which(DRIVERS[name])
    if name == "webkit":
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # Selenium's, of itself
            return webdriver.WebKitGTK(service=webdriver.WebKitGTKService(path))
    if name == "firefox":
        options = webdriver.FirefoxOptions()
        options.binary_location = shutil.which("firefox") or shutil.which("firefox-esr")
        options.add_argument("-headless")
        return webdriver.Firefox(options, webdriver.FirefoxService(path))
    options = webdriver.ChromeOptions()
    for flag in ("headless", "no-sandbox", "disable-background-networking", "disable-component-update"):
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options, webdriver.ChromeService(path))


class Page:
    """A report in a browser."""

    def __init__(self, driver, folder):
        self.driver, self.run, self.folder = driver, driver.execute_script, folder

    def open(self, source, place="", **options):
        """Open a file, or else the report of an object, always under the same name."""
        path = (
            source
            if hasattr(source, "as_uri")
            else ccv.report(source, self.folder / "report.html", **options)
        )
        self.close()
        self.driver.get(path.as_uri() + place)
        self.watch()
        return self

    def watch(self):
        self.run(_WATCH)
        assert not self.all("#fallback"), "The scripts did not start."

    def close(self):
        problems = self.run("return window.problems ?? []")
        self.driver.get("about:blank")
        assert problems == []

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def one(self, selector, holding=""):
        """Find the first element that holds a text."""
        script = (
            "return [...document.querySelectorAll(arguments[0])].find(own => "
            "own.textContent.includes(arguments[1]))"
        )
        element = self.run(script, selector, holding)
        assert element, (selector, holding)
        return element

    def texts(self, selector):
        return self.run(
            "return [...document.querySelectorAll(arguments[0])].map(own => own.textContent)", selector
        )

    def text(self, selector):
        return self.run("return document.querySelector(arguments[0]).innerText", selector)

    def click(self, target, holding=""):
        element = self.one(target, holding) if isinstance(target, str) else target
        if not self.can_see(element):
            self.run("arguments[0].scrollIntoView({block: 'end'}); scrollBy(0, 20)", element)
        element.click()

    def press(self, *keys):
        for key in keys:
            self.driver.switch_to.active_element.send_keys(key)

    def can_see(self, element):
        """Its top is on the screen, and under nothing else."""
        script = """const { left, top } = arguments[0].getBoundingClientRect();
            return arguments[0].contains(document.elementFromPoint(left + 5, top + 5));"""
        return self.run(script, element)

    def save(self, button):
        self.run(_AWAIT_FILE)
        self.click(button)
        name, content = self.driver.execute_async_script(_READ_FILE)
        (path := self.folder / name).write_bytes(base64.b64decode(content))
        return path

    @property
    def names(self):
        return self.texts("#clusters .row b")

    @property
    def picture(self):
        return self.run("return document.querySelector('canvas').toDataURL()")

    def cluster(self, name):
        return self.all("#clusters .row")[self.names.index(name)]

    def name(self, old, new):
        self.click(self.cluster(old))
        self.one("#name").send_keys(new, Keys.ENTER)

    def toggle(self, boundary):
        self.click("#boundaries .row", boundary)
        self.click("#join")

    def labels(self, adata):
        """Run the page's Python."""
        copy = adata.copy()
        exec(self.texts("#python")[0], {"adata": copy})
        return copy.obs["cell_type"]
