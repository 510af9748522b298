// Sends forms straight to the API, and shows each refusal beside the field that it names.
//
// A form has data-method and data-path. A field named as {in} the path goes there. Otherwise its
// name is a path into the JSON body, such as "blocks/0/mw", and empty fields are left out. A file
// is the body, and the fields beside it are the query; but a file with data-upload is first posted
// there, and stands for the id that it gets.

import { request } from "./session.js";

const SECRETS = { key: "Key", signing_secret: "Signing secret" };

export async function submit(form) {
  if (form.ariaBusy || (form.dataset.ask && !confirm(form.dataset.ask))) return;
  const outcome = form.querySelector(".outcome") ?? document.getElementById("toast");
  clearFaults(form);
  dropEmptyRows(form);
  form.dataset.touched = "";
  form.ariaBusy = "true";
  say(outcome, "", "Working…");
  try {
    const answer = await (await request(...(await requestOf(form)))).json();
    say(outcome, "good", form.dataset.done, secretsOf(answer));
    for (const row of form.querySelectorAll("[data-added]")) row.remove();
    form.reset();
    delete form.dataset.touched;
    if (form.dataset.then) location.hash = form.dataset.then;
  } catch (refusal) {
    showRefusal(form, outcome, refusal);
    if (form.matches(".action")) delete form.dataset.touched;
  } finally {
    form.ariaBusy = null;
  }
}

async function requestOf(form) {
  const fields = [...form.querySelectorAll("[name]")];
  const file = fields.find((field) => field.type === "file" && !field.dataset.upload);
  const [query, body] = [new URLSearchParams(), {}];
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
  if (field.value === "") return "";
  if (field.dataset.upload) {
    const response = await request(field.dataset.upload, { method: "POST", body: field.files[0] });
    return (await response.json()).id;
  }
  if (field.type === "number") return field.valueAsNumber;
  if (field.type === "datetime-local") return `${field.value}Z`;
  return field.type === "text" ? field.value.trim() : field.value;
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
    const list = row.parentElement;
    row.remove();
    renumber(list);
  }
}

export function addRow(button) {
  const rows = button.parentElement.querySelectorAll("[data-row]");
  const last = rows[rows.length - 1];
  const row = last.cloneNode(true);
  row.dataset.added = "";
  clearFaults(row);
  for (const field of row.querySelectorAll("[name]")) {
    field.value = "";
    field.required = false;
  }
  last.after(row);
  renumber(row.parentElement);
  button.form.dataset.touched = "";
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
