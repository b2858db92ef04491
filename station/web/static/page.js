// The station renders everything. This keeps the page current, and the focus in the scan field.
"use strict";

const ANSWER_MS = 3000;
const RETRY_MS = 500;
const IDLE_MS = 15000;

const byId = (id) => document.getElementById(id);
const scanForm = byId("scan");
const { serial } = scanForm.elements;
const { find } = byId("search").elements;
const shown = () => byId("board").firstElementChild.dataset;

let online = true;
let sending = 0;
let scans = 0;
let searched = find.value;

// `fields` is a form, or an object of names and values.
async function request(path, fields) {
  const form = fields instanceof HTMLFormElement ? new FormData(fields) : fields;
  const response = await fetch(path, {
    signal: AbortSignal.timeout(ANSWER_MS),
    ...(form && { method: "POST", body: new URLSearchParams(form) }),
  });
  if (!response.ok && response.status !== 409) throw new Error(response.statusText);
  return response.text();
}

// A verdict is hidden whenever it may belong to another board than the one last scanned.
// A scan that got no answer is remembered through a reload, until the station takes a new one.
function choosePanel() {
  if (sessionStorage.lostAfter !== shown().scan) sessionStorage.clear();
  const lost = "lostAfter" in sessionStorage;
  const panel = !online ? "offline" : sending ? "sending" : lost ? "lost" : "board";
  for (const id of ["board", "sending", "lost", "offline"]) byId(id).hidden = id !== panel;
  byId("lost").querySelector(".serial").textContent = sessionStorage.lostSerial ?? "";
}

function showBoard(html) {
  const { content } = Object.assign(document.createElement("template"), { innerHTML: html });
  const next = content.firstElementChild.dataset;
  if (next.version === shown().version) return;
  // Left in place while steps go by, so that a click on Abort is not lost between two of them.
  const [steps, nextSteps] = [byId("board"), content].map((root) => root.querySelector(".steps"));
  const notices = [byId("board"), content].map((root) =>
    [...root.querySelectorAll(".notice")].map((notice) => notice.outerHTML).join(),
  );
  if (steps && nextSteps && next.scan === shown().scan && notices[0] === notices[1]) {
    steps.replaceWith(nextSteps);
    shown().version = next.version;
    return;
  }
  if (next.state !== "TESTING") showRecords();
  byId("board").replaceChildren(content);
}

async function showRecords() {
  const html = await request(`/records?${new URLSearchParams({ find: searched })}`).catch(() => "");
  if (html) byId("records").innerHTML = html;
}

async function follow() {
  for (;;) {
    const scansBefore = scans;
    try {
      const html = await request(`/board?after=${online ? shown().version : ""}`);
      // An answer that crossed a scan on the way may hold the verdict of the board before.
      if (scans === scansBefore && !sending) showBoard(html);
      online = true;
    } catch {
      online = false;
    }
    choosePanel();
    if (!online || sending) await new Promise((wake) => setTimeout(wake, online ? 20 : RETRY_MS));
  }
}

async function scan() {
  const text = serial.value;
  if (!text) return;
  const answer = request("/scan", scanForm);
  serial.value = find.value = searched = "";
  Object.assign(sessionStorage, { lostAfter: shown().scan, lostSerial: text });
  sending += 1;
  choosePanel();
  try {
    showBoard(await answer);
    sessionStorage.clear();
  } catch {
    // `lostAfter` stays, and says so.
  }
  sending -= 1;
  scans += 1;
  choosePanel();
}

scanForm.addEventListener("submit", (event) => {
  event.preventDefault();
  if (document.activeElement === serial || !(document.activeElement instanceof HTMLInputElement)) scan();
  serial.focus();
});

scanForm.addEventListener("change", (event) => {
  if (event.target !== serial) request("/shift", scanForm).catch(() => {});
});

byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  searched = find.value;
  showRecords();
  serial.focus();
});

document.addEventListener("click", (event) => {
  if (event.target.id === "abort") request("/abort", scanForm).catch(() => {});
  if (event.target.matches(".prompt button")) {
    const { prompt } = event.target.closest(".prompt").dataset;
    request("/answer", { prompt, answer: event.target.value }).catch(() => {});
  }
  if (!event.target.closest("input, label") && !String(getSelection())) serial.focus();
});

let idle;
function returnFocusLater() {
  clearTimeout(idle);
  idle = setTimeout(() => serial.focus(), IDLE_MS);
}

document.addEventListener("focusin", returnFocusLater);
document.addEventListener("keydown", (event) => {
  returnFocusLater();
  const typed = event.key?.length === 1 && !event.ctrlKey && !event.metaKey;
  if (typed && !(event.target instanceof HTMLInputElement)) serial.focus();
  // Some scanners end a code with Tab.
  if (event.key === "Tab" && event.target === serial && serial.value) {
    event.preventDefault();
    scan();
  }
});

choosePanel();
follow();
