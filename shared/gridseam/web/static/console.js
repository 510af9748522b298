// Signs in, fetches the page that the address names, and keeps it current.

import { drawFigures } from "./figures.js";
import { addRow, download, pick, removeRow, submit, touch } from "./forms.js";
import { morphChildren } from "./morph.js";
import { key, request } from "./session.js";

const REFRESH_MS = 2000;
const PARTS = ["menu", "visitor", "page"];

const byId = (id) => document.getElementById(id);
let latestTurn = 0;
let nextRefresh;
let shownPage;
let gateClosesAt;

function address() {
  const [name, query] = location.hash.replace(/^#\/?/, "").split("?");
  return { name: /^[a-z-]+$/.test(name) ? name : "home", query: new URLSearchParams(query) };
}

async function refresh() {
  clearTimeout(nextRefresh);
  if (!key.get()) return showSignIn("");
  const [turn, began] = [++latestTurn, performance.now()];
  const { name, query } = address();
  try {
    const html = await (await request(`console/pages/${name}?${query}`)).text();
    if (turn !== latestTurn) return;
    show(html);
    showTrouble("");
    drawFigures().catch((error) => showTrouble(`A plot could not be drawn. ${error.message}`));
  } catch (error) {
    if (turn !== latestTurn) return;
    if (error.status === 401 || error.status === 403) return showSignIn(error.message);
    showTrouble(`${error.message} What you see may be out of date. Trying again…`);
  }
  // A busy service is asked less often.
  const wait = Math.min(Math.max(REFRESH_MS, 2 * (performance.now() - began)), 5 * REFRESH_MS);
  if (!document.hidden) nextRefresh = setTimeout(refresh, wait);
}

function show(html) {
  const fresh = new DOMParser().parseFromString(html, "text/html");
  // A form that was begun for one feeder or resource must not be carried over to another.
  const page = fresh.querySelector("h1").textContent;
  const arrived = page !== shownPage;
  if (arrived) byId("page").replaceChildren();
  shownPage = page;
  for (const id of PARTS) morphChildren(byId(id), fresh.getElementById(id));
  byId("sign-in").hidden = true;
  byId("sign-out").hidden = false;
  gateClosesAt = performance.now() + 1000 * document.querySelector("[role=timer]")?.dataset.seconds;
  countDown();
  if (!arrived) return;
  document.title = `${page} · ${document.body.dataset.name}`;
  byId("page").focus({ preventScroll: true });
  scrollTo(0, 0);
}

function showSignIn(cause) {
  key.forget();
  latestTurn++;
  shownPage = undefined;
  for (const id of [...PARTS, "toast"]) byId(id).replaceChildren();
  showTrouble("");
  document.title = document.body.dataset.name;
  byId("sign-out").hidden = true;
  byId("sign-in").hidden = false;
  byId("sign-in-fault").textContent = cause;
  byId("sign-in").elements.key.focus();
}

function signIn(form) {
  const text = form.elements.key.value.trim();
  form.reset();
  if (!/^[ -~]+$/.test(text)) return showSignIn("a key has only plain letters, digits and signs");
  key.set(text);
  refresh();
}

function showTrouble(text) {
  byId("trouble").textContent = text;
  byId("trouble").hidden = !text;
}

function countDown() {
  const timer = document.querySelector("[role=timer]");
  if (!timer) return;
  const seconds = Math.max(0, Math.ceil((gateClosesAt - performance.now()) / 1000));
  timer.textContent = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}

function setParameter(control) {
  const { name, query } = address();
  // Half-typed years are valid dates.
  if (control.type === "date" && control.value && control.value < "1971") return;
  for (const cursor of [...query.keys()]) if (cursor.startsWith("after")) query.delete(cursor);
  query.delete(control.dataset.replaces);
  if (control.value) query.set(control.dataset.parameter, control.value);
  else query.delete(control.dataset.parameter);
  location.hash = `#/${name}?${query}`;
}

// The card is drawn anew, or a half-filled form would outlast the wish to edit something else.
function edit(button) {
  byId(button.dataset.edit)?.remove();
  location.hash = button.value;
  refresh();
  scrollTo(0, 0);
}

document.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (event.target === byId("sign-in")) return signIn(event.target);
  await submit(event.target, event.submitter?.matches("[data-confirm]"));
  refresh();
});
document.addEventListener("input", ({ target }) => {
  // A field that sets a parameter asks the page to fill the form anew.
  if (target.form?.dataset.path && !target.dataset.parameter) touch(target.form);
});
document.addEventListener("change", ({ target }) => {
  if (target.dataset.parameter) setParameter(target);
});
document.addEventListener("click", ({ target }) => {
  if (target.matches("[data-download]")) download(target);
  if (target.matches("[data-add-row]")) addRow(target);
  if (target.matches("[data-remove-row]")) removeRow(target.closest("[data-row]"));
  if (target.matches("[data-pick]")) pick(target.dataset.pick, target.value);
  if (target.matches("[data-edit]")) edit(target);
});
byId("sign-out").addEventListener("click", () => {
  history.replaceState(null, "", location.pathname);
  showSignIn("");
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
window.addEventListener("hashchange", refresh);
setInterval(countDown, 250);
refresh();
