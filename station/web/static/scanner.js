// A scanner is a keyboard that types faster than a hand, and ends with Enter or Tab.
const LONGEST_GAP_MS = 60;
const FEWEST_KEYS = 3;
// It sends the separators of GS1 and ISO 15434 codes as these keys with Ctrl.
const SEPARATORS = { "\\": "\x1c", "]": "\x1d", "^": "\x1e", 6: "\x1e", _: "\x1f", d: "\x04" };

let burst = { text: "", before: "", field: null, atMs: 0 };

const isText = (element) => element instanceof HTMLInputElement;

// Calls `onEntry(field, scanned, before)` when Enter or Tab ends what was put into a field. `scanned`
// is the last burst of keys, or "" if a hand typed it, and `before` is what else the field held.
// Keys that no field would take go to `home`.
export function listen(home, onEntry) {
  document.addEventListener("keydown", (event) => {
    const isQuick = event.timeStamp - burst.atMs < LONGEST_GAP_MS;
    // With AltGr, which Windows reports as Ctrl and Alt, a key is plain text.
    const isControl = event.ctrlKey && !event.altKey;
    const separator = isControl && (isQuick || event.key === "]") && SEPARATORS[event.key.toLowerCase()];
    const typed = separator || (event.key?.length === 1 && !isControl && !event.metaKey && event.key);
    if (typed) {
      if (!isText(document.activeElement)) home.focus();
      const field = document.activeElement;
      if (!isQuick || field !== burst.field) {
        const before = field.value.slice(0, field.selectionStart) + field.value.slice(field.selectionEnd);
        burst = { text: "", before, field };
      }
      burst.text += typed;
      burst.atMs = event.timeStamp;
      if (separator) {
        event.preventDefault();
        field.setRangeText(separator, field.selectionStart, field.selectionEnd, "end");
      }
    } else if (isText(event.target) && (event.key === "Enter" || event.key === "Tab")) {
      const isRecent = event.timeStamp - burst.atMs < 5 * LONGEST_GAP_MS;
      const isScan = isRecent && burst.field === event.target && burst.text.length >= FEWEST_KEYS;
      if (event.key === "Enter" || isScan || (event.target === home && home.value)) {
        event.preventDefault();
        onEntry(event.target, isScan ? burst.text : "", burst.before);
      }
      burst = { ...burst, field: null };
    } else if (event.key === "Enter" && isQuick) {
      // The second half of a scanner's CR LF must not press a button.
      event.preventDefault();
    }
  });
}
