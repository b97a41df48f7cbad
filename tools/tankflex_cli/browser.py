import os
import sys
from pathlib import Path


def open_in_browser(url: str) -> None:
    """Without a screen, webbrowser would hand the terminal to a text browser, which cannot show our pages."""
    import webbrowser

    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        webbrowser.open(url)


def open_page(page: Path) -> None:
    """Only for somebody at a terminal."""
    if sys.stdout.isatty():
        open_in_browser(page.as_uri())
