"""An operator's hands and eyes."""

from playwright.sync_api import expect

# Key by key, the browser's driver on a busy computer can be as slow as a hand.
_TYPE_AT_ONCE = """(text) => {
  for (const key of text) {
    const code = key.charCodeAt(0);
    const keys = code < 32 ? { key: String.fromCharCode(code + 64), ctrlKey: true } : { key };
    const event = new KeyboardEvent("keydown", { ...keys, bubbles: true, cancelable: true });
    if (document.activeElement.dispatchEvent(event)) document.execCommand("insertText", false, key);
  }
}"""


def scan(page, serial, ending="Enter"):
    page.evaluate(_TYPE_AT_ONCE, serial)
    page.keyboard.press(ending)


def sees(page, state, serial=""):
    expect(page.locator(".sign:visible")).to_have_text(f"{state}{serial}")


def sees_sites(page, *signs):
    expect(page.locator(".tile .sign:visible")).to_have_text(list(signs))
