// The station renders everything. This keeps the page current, and lets no scan go astray.
import { listen } from "./scanner.js";
import { play } from "./sounds.js";

const ANSWER_MS = 3000;
const RETRY_MS = 500;
const IDLE_MS = 15000;

const byId = (id) => document.getElementById(id);
const { serial, operator, lot } = byId("scan").elements;
const find = byId("find");
const shown = () => byId("board").firstElementChild.dataset;
const isEdited = (field) => field.value.trim() !== shown()[field.name];

let online = true;
let sending = 0;
let answered = 0;
let queue = Promise.resolve();

async function request(path, fields) {
  const response = await fetch(path, {
    signal: AbortSignal.timeout(ANSWER_MS),
    ...(fields && { method: "POST", body: new URLSearchParams(fields) }),
  });
  if (!response.ok && response.status !== 409) throw new Error(response.statusText);
  return response.text();
}

// Scans and clicks reach the station one at a time, in their order, which decides the sites.
function inOrder(work) {
  queue = queue.then(work).catch(() => {}).then(() => (answered += 1));
}

function post(action, fields) {
  inOrder(async () => showBoard(await request(`/${action}`, fields)));
}

// A verdict is hidden whenever it may belong to another board than the one last scanned.
// A scan that got no answer is remembered through a reload or a restart, until the station takes a new one.
function choosePanel() {
  if (shown().scan && sessionStorage.lostAfter !== shown().scan) sessionStorage.clear();
  const lost = "lostAfter" in sessionStorage;
  const panel = !online ? "offline" : sending ? "sending" : lost ? "lost" : "board";
  for (const id of ["board", "sending", "lost", "offline"]) byId(id).hidden = id !== panel;
  byId("lost").querySelector(".serial").textContent = sessionStorage.lostSerial ?? "";
  byId("deaf").hidden = document.hasFocus();
}

function showBoard(html) {
  const { content } = Object.assign(document.createElement("template"), { innerHTML: html });
  const [old, next] = [byId("board").firstElementChild, content.firstElementChild];
  const { version, state, sound } = next.dataset;
  if (version === old.dataset.version) return;
  for (const field of [operator, lot]) {
    const isBeingEdited = field === document.activeElement && isEdited(field);
    if (next.dataset[field.name] !== old.dataset[field.name] && !isBeingEdited) field.value = next.dataset[field.name];
  }
  if (sound && sound !== old.dataset.sound) play(sound.split(" ")[1]);
  if (state !== "TESTING") showRecords();
  Object.assign(old.dataset, next.dataset);
  old.className = next.className;
  update(old, next);
}

// What has not changed stays in place, so that no click is lost, and open figures stay open.
function update(old, next) {
  const plain = (element) => element.outerHTML.replaceAll(' open=""', "");
  const parts = [...next.children].map((part) => {
    const same = [...old.children].find((each) => plain(each) === plain(part));
    const controls = !same && part.querySelector("#abort") && old.querySelector(":scope > .controls:has(#abort)");
    if (controls) update(controls, part);
    return same || controls || part;
  });
  for (const each of [...old.children]) if (!parts.includes(each)) each.remove();
  parts.forEach((part, place) => {
    if (old.children[place] !== part) old.insertBefore(part, old.children[place] ?? null);
  });
}

async function showRecords() {
  const wanted = find.value;
  const html = await request(`/records?${new URLSearchParams({ find: wanted })}`).catch(() => "");
  if (html && wanted === find.value) byId("records").innerHTML = html;
}

async function follow() {
  for (;;) {
    const answeredBefore = answered;
    try {
      const html = await request(`/board?after=${online ? shown().version : ""}`);
      // An answer that crossed a scan on the way may hold the verdict of the board before.
      if (answered === answeredBefore && !sending) showBoard(html);
      online = true;
    } catch {
      online = false;
    }
    choosePanel();
    if (!online || sending) await new Promise((wake) => setTimeout(wake, online ? 20 : RETRY_MS));
  }
}

// Sends what may be a board's serial number, and shows no verdict until the station has answered.
function sendScan(action, text, fields) {
  sending += 1;
  choosePanel();
  inOrder(async () => {
    const lost = sessionStorage.lostSerial ?? "";
    Object.assign(sessionStorage, { lostAfter: shown().scan, lostSerial: text });
    try {
      showBoard(await request(`/${action}`, { ...fields, lost }));
      sessionStorage.clear();
    } finally {
      sending -= 1;
      choosePanel();
    }
  });
}

function scan(text) {
  serial.value = find.value = "";
  // A label that this tab only shows may be out of date, and must not undo another tab's change.
  const edits = [operator, lot].filter(isEdited).map((field) => [field.name, field.value]);
  if (text) sendScan("scan", text, { serial: text, ...Object.fromEntries(edits) });
}

// A scan is taken for a board only when it is alone in the field for serial numbers.
function takeEntry(field, scanned) {
  if (field === serial && (!scanned || scanned.trim() === serial.value.trim())) {
    scan(serial.value);
  } else if (scanned) {
    const text = field === serial ? serial.value : scanned;
    field.value = field === find ? scanned : (shown()[field.name] ?? "");
    sendScan("stray", text, { field: field.name, text });
  } else if (field === find && find.value) {
    post("search", { value: find.value });
  }
  serial.focus();
}

listen(serial, takeEntry);
find.addEventListener("input", showRecords);

byId("scan").addEventListener("submit", (event) => {
  event.preventDefault();
  scan(serial.value);
  serial.focus();
});

for (const field of [operator, lot]) {
  field.addEventListener("blur", () => {
    if (isEdited(field)) post(field.name, { value: field.value });
  });
}

document.addEventListener("click", (event) => {
  // The second half of a double click would land on whatever came next, such as another site's Yes.
  const button = event.detail > 1 ? null : event.target.closest("button[data-action]");
  if (button) post(button.dataset.action, { value: button.value, site: button.dataset.place ?? "" });
  if (!event.target.closest("input, label") && !String(getSelection())) serial.focus({ preventScroll: true });
});

let idle;
for (const name of ["focusin", "keydown"]) {
  document.addEventListener(name, () => {
    clearTimeout(idle);
    idle = setTimeout(() => serial.focus({ preventScroll: true }), IDLE_MS);
  });
}
for (const name of ["focus", "blur"]) window.addEventListener(name, choosePanel);

// A scan that came while this script was loading has sent the form, and tested nothing.
const early = new URLSearchParams(location.search).get("serial");
if (early) {
  Object.assign(sessionStorage, { lostAfter: shown().scan, lostSerial: early });
  history.replaceState(null, "", location.pathname);
}

choosePanel();
follow();
