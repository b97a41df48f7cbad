import os
import sys


def open_in_browser(url: str) -> None:
    """Without a screen, webbrowser would hand the terminal to a text browser, which cannot show our pages."""
    import webbrowser

    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        webbrowser.open(url)
