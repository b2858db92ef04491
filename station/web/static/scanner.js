// A scanner is a keyboard that types faster than a hand, and ends with Enter or Tab.
const LONGEST_GAP_MS = 60;
// A wireless one may stall in the middle of a code, but for less time than it takes to pick it up.
const LONGEST_STALL_MS = 300;
const FEWEST_KEYS = 3;
// It sends the separators of GS1 and ISO 15434 codes as these keys with Ctrl.
const SEPARATORS = { "\\": "\x1c", "]": "\x1d", "^": "\x1e", 6: "\x1e", _: "\x1f", d: "\x04" };
// Some send CR and LF in that way too, and a browser opens its downloads for Ctrl+J.
const LINE_ENDS = ["m", "j"];

let burst = { text: "", quickKeys: 0, start: 0, field: null, atMs: -Infinity };

const isText = (element) => element instanceof HTMLInputElement;

// Calls `onEntry(field, scanned)` when Enter or Tab ends what was put into a field. `scanned` is the
// last burst of keys, or "" if a hand typed it. Keys that no field would take go to `home`.
export function listen(home, onEntry) {
  document.addEventListener("keydown", (event) => {
    const gapMs = event.timeStamp - burst.atMs;
    const [isQuick, isRecent] = [gapMs < LONGEST_GAP_MS, gapMs < LONGEST_STALL_MS];
    // With AltGr, which Windows reports as Ctrl and Alt, a key is plain text.
    const isControl = event.ctrlKey && !event.altKey;
    const separator = isControl && (isRecent || event.key === "]") && SEPARATORS[event.key.toLowerCase()];
    const typed = separator || (event.key?.length === 1 && !isControl && !event.metaKey && event.key);
    const isEnter = event.key === "Enter" || (isControl && isRecent && LINE_ENDS.includes(event.key.toLowerCase()));
    if (typed) {
      if (!isText(document.activeElement)) home.focus();
      const field = document.activeElement;
      if (!isRecent || field !== burst.field) {
        burst = { text: "", quickKeys: 0, start: 0, field };
      } else if (isQuick) {
        burst.quickKeys += 1;
      } else if (burst.text.length === 1) {
        // One key before a pause is a hand's, and no part of the scan that follows.
        burst.start = 1;
      }
      burst.text += typed;
      burst.atMs = event.timeStamp;
      if (separator) {
        event.preventDefault();
        field.setRangeText(separator, field.selectionStart, field.selectionEnd, "end");
      }
    } else if (isEnter && isRecent && !burst.field) {
      // The second half of a scanner's CR LF is no entry of its own, and must not press a button.
      event.preventDefault();
    } else if (isText(event.target) && (isEnter || event.key === "Tab")) {
      const isWord = isRecent && burst.field === event.target && burst.text.length >= FEWEST_KEYS;
      const isScan = isWord && burst.quickKeys >= burst.text.length / 2;
      // Other fields report what they hold when they are left, but a search would keep a slow scan.
      const isSearch = isRecent && event.target.type === "search";
      if (isEnter || isScan || isSearch || (event.target === home && home.value)) {
        event.preventDefault();
        onEntry(event.target, isScan ? burst.text.slice(burst.start) : "");
      }
      burst = { ...burst, field: null };
    }
  });
}
