// Sends forms straight to the API, and shows each refusal beside the field that it names.
//
// A form has data-method and data-path. A field named as {in} the path goes there. Otherwise its
// name is a path into the JSON body, such as "blocks/0/mw", and empty fields are left out. A file
// is the body, and the fields beside it are the query; but a file with data-upload is first posted
// there, with each data-with-upload field as the query, and stands for the id that it gets.
//
// Once sent, a form is emptied, but for the choices in its lists. One with data-holds shows a
// stored thing, and keeps everything.

import { numberIn } from "./numbers.js";
import { Refusal, request } from "./session.js";

const SECRETS = { key: "Key", signing_secret: "Signing secret" };

// A refusal that names this parameter may be overruled with it.
const CONFIRM = "confirm=true";

export async function submit(form, confirmed) {
  if (form.ariaBusy || (form.dataset.ask && !confirmed && !confirm(form.dataset.ask))) return;
  const outcome = form.querySelector(".outcome") ?? document.getElementById("toast");
  clearFaults(form);
  dropEmptyRows(form);
  form.dataset.touched = "";
  form.ariaBusy = "true";
  say(outcome, "", "Working…");
  try {
    const answer = await (await request(...(await requestOf(form, confirmed)))).json();
    say(outcome, "good", form.dataset.done, [...warningsOf(answer), ...secretsOf(answer)]);
    makeReady(form);
    if (form.dataset.then) location.hash = form.dataset.then;
  } catch (refusal) {
    showRefusal(form, outcome, refusal);
    if (form.matches(".action")) delete form.dataset.touched;
  } finally {
    form.ariaBusy = null;
  }
}

// What was said of the form's earlier values must not be taken for these.
export function touch(form) {
  form.dataset.touched = "";
  form.querySelector("[data-confirm]")?.remove();
  if (form.matches("[data-holds]")) form.querySelector("[data-tone=good]")?.replaceChildren();
}

// A field follows the page's updates again only after a reset, so what stays becomes its default.
function makeReady(form) {
  for (const option of form.querySelectorAll("option")) option.defaultSelected = option.selected;
  for (const list of form.querySelectorAll("[data-choice]")) list.dataset.chosen = "";
  const held = "[data-holds] input:not([type=file], [type=hidden], [data-with-upload])";
  for (const field of form.querySelectorAll(held)) {
    if (field.type === "checkbox") field.defaultChecked = field.checked;
    else field.defaultValue = field.value;
  }
  form.reset();
  delete form.dataset.touched;
}

async function requestOf(form, confirmed) {
  const fields = [...form.querySelectorAll("[name]:not([data-with-upload])")];
  const file = fields.find((field) => field.type === "file" && !field.dataset.upload);
  const [query, body] = [new URLSearchParams(confirmed ? CONFIRM : ""), {}];
  let path = form.dataset.path;
  for (const field of fields) {
    const [value, slot] = [await valueOf(field), `{${field.name}}`];
    if (path.includes(slot)) path = path.replace(slot, encodeURIComponent(value));
    else if (field === file || value === "") continue;
    else if (file) query.set(field.name, value);
    else place(body, field.name.split("/"), value);
  }
  if (query.size) path += (path.includes("?") ? "&" : "?") + query;
  const options = { method: form.dataset.method };
  if (options.method === "DELETE" || !fields.length) return [path, options];
  const headers = { "content-type": file ? "application/octet-stream" : "application/json" };
  return [path, { ...options, headers, body: file ? file.files[0] : JSON.stringify(body) }];
}

async function valueOf(field) {
  if (field.type === "checkbox") return field.checked;
  if (field.dataset.upload) return upload(field);
  if (field.value === "") return "";
  if (field.matches("[data-number]")) return numberIn(field);
  if (field.type === "datetime-local") return `${field.value}Z`;
  return field.type === "text" ? field.value.trim() : field.value;
}

async function upload(field) {
  const given = [...field.form.querySelectorAll("[data-with-upload]")].filter(({ value }) => value);
  if (!field.value) {
    if (!given.length) return "";
    throw new Refusal(422, "", [{ place: given[0].name, detail: "holds only with a new file" }]);
  }
  const query = new URLSearchParams(given.map(({ name, value }) => [name, value.trim()]));
  const options = { method: "POST", body: field.files[0] };
  return (await (await request(`${field.dataset.upload}?${query}`, options)).json()).id;
}

function place(body, [step, ...rest], value) {
  if (rest.length) place((body[step] ??= /^\d+$/.test(rest[0]) ? [] : {}), rest, value);
  else body[step] = value;
}

// A [data-row] holds one item of a list, and its fields' names hold its index.
function renumber(list) {
  list.querySelectorAll("[data-row]").forEach((row, index) => {
    for (const field of row.querySelectorAll("[name]")) {
      field.name = field.name.replace(/\d+(?=\/\w+$)/, index);
    }
  });
}

function dropEmptyRows(form) {
  for (const row of form.querySelectorAll("[data-added]")) {
    if ([...row.querySelectorAll("[name]")].some((field) => field.value)) continue;
    if (!row.matches(":only-of-type")) removeRow(row);
  }
}

export function removeRow(row) {
  const list = row.parentElement;
  touch(list.form);
  row.remove();
  renumber(list);
}

// Fills a field from a click on a list or a map.
export function pick(name, value) {
  const field = document.querySelector(`form input[name="${name}"]`);
  if (!field) return;
  field.value = value;
  touch(field.form);
  field.focus();
}

export function addRow(button) {
  const rows = button.parentElement.querySelectorAll("[data-row]");
  const last = rows[rows.length - 1];
  const row = last.cloneNode(true);
  row.dataset.added = "";
  clearFaults(row);
  for (const field of row.querySelectorAll("[name]")) {
    field.value = field.defaultValue = "";
    field.required = false;
  }
  last.after(row);
  renumber(row.parentElement);
  touch(button.form);
  row.querySelector("[name]").focus();
}

function showRefusal(form, outcome, refusal) {
  const fields = [...form.querySelectorAll("[name]:not([type=hidden])")];
  const unplaced = [];
  for (const { place, detail } of refusal.errors ?? []) {
    const field = fields.find(({ name }) => name === place);
    if (field) markField(field, detail);
    else unplaced.push(element("li", place ? `${place}: ${detail}` : detail));
  }
  const list = element("ul");
  list.append(...unplaced);
  const summary = refusal.status === 422 && refusal.errors.length ? "" : ` ${refusal.message}`;
  say(outcome, "bad", (refusal.status ? "Not accepted." : "Not confirmed.") + summary, [list]);
  if (refusal.errors?.some(({ detail }) => detail.includes(CONFIRM))) {
    const overrule = element("button", "These values are right: send them");
    overrule.dataset.confirm = "";
    outcome.append(overrule);
  }
  form.querySelector("[aria-invalid]")?.focus();
}

function markField(field, detail) {
  const fault = element("span", detail);
  fault.className = "fault";
  field.ariaInvalid = "true";
  field.after(fault);
}

function clearFaults(part) {
  for (const fault of part.querySelectorAll(".fault")) fault.remove();
  for (const field of part.querySelectorAll("[aria-invalid]")) field.ariaInvalid = null;
}

function warningsOf(answer) {
  const warning = (text) => Object.assign(element("p", text), { className: "notice warn" });
  return (answer?.warnings ?? []).map((text) => warning(`Warning: ${text}`));
}

function secretsOf(answer) {
  return Object.entries(SECRETS).flatMap(([name, title]) => {
    if (typeof answer?.[name] !== "string") return [];
    const line = element("p", `${title}: `);
    line.append(element("code", answer[name]));
    return [line];
  });
}

export function say(outcome, tone, text, more = []) {
  outcome.dataset.tone = tone;
  outcome.replaceChildren(element("p", text), ...more);
  if (outcome.id !== "toast") return;
  const close = element("button", "Dismiss");
  close.onclick = () => outcome.replaceChildren();
  outcome.append(close);
}

export async function download(button) {
  try {
    const link = element("a");
    link.href = URL.createObjectURL(await (await request(button.dataset.download)).blob());
    link.download = button.dataset.name;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  } catch (refusal) {
    say(document.getElementById("toast"), "bad", refusal.message);
  }
}

function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}
