"""An operator's hands and eyes."""

import time

from playwright.sync_api import expect

_NAMED_KEYS = {"\r": "Enter", "\t": "Tab"}
_CTRL = 2
# A busy computer can be as slow as a hand, so all keys, and the one that ends them, get one time.
_TYPE_AT_ONCE = """(text) => {
  const value = performance.now();
  const stamp = (event) => Object.defineProperty(event, "timeStamp", { value });
  for (const key of text) {
    const code = key.charCodeAt(0);
    const keys = code < 32 ? { key: String.fromCharCode(code + 64), ctrlKey: true } : { key };
    const event = new KeyboardEvent("keydown", { ...keys, bubbles: true, cancelable: true });
    stamp(event);
    if (document.activeElement.dispatchEvent(event)) document.execCommand("insertText", false, key);
  }
  window.addEventListener("keydown", stamp, { capture: true, once: true });
}"""
HEAR = """window.heard = [];
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function () { heard.push(this.type); start.call(this); };"""


def scan(page, serial, ending="Enter"):
    page.evaluate(_TYPE_AT_ONCE, serial)
    page.keyboard.press(ending)


class Keyboard:
    """Sends the browser real keys, each with its own time, however busy the computer is."""

    def __init__(self, page):
        self._browser, self._at_s = page.context.new_cdp_session(page), time.time()

    def pause(self, duration_s):
        self._at_s += duration_s
        return self

    def type(self, text, gap_s=0.01):
        """CR and Tab are their own keys, and another control character is a key with Ctrl."""
        for each in text:
            if each in _NAMED_KEYS:
                key = {"key": _NAMED_KEYS[each], "windowsVirtualKeyCode": ord(each), "text": each}
            elif each < " ":
                key = {"key": chr(ord(each) + 64).lower(), "modifiers": _CTRL}
            else:
                key = {"key": each, "text": each}
            self._at_s += gap_s
            for kind in ("keyDown", "keyUp"):
                event = {"type": kind, "timestamp": self._at_s, **key}
                self._browser.send("Input.dispatchKeyEvent", event)
        return self


def sees(page, state, serial=""):
    expect(page.locator(".sign:visible")).to_have_text(f"{state}{serial}")


def sees_sites(page, *signs):
    expect(page.locator(".tile .sign:visible")).to_have_text(list(signs))
