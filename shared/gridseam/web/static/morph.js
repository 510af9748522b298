// Brings a page up to date in place, so that focus, scrolling and typing survive.

const alike = (old, fresh) => old.nodeName === fresh.nodeName && old.id === fresh.id;

export function morphChildren(parent, fresh) {
  const ids = new Set([...fresh.children].map((child) => child.id));
  for (const child of [...parent.children]) if (child.id && !ids.has(child.id)) child.remove();
  let cursor = parent.firstChild;
  for (const wanted of [...fresh.childNodes]) {
    let match = cursor;
    while (wanted.id && match && !alike(match, wanted)) match = match.nextSibling;
    if (match && alike(match, wanted)) {
      while (cursor !== match) cursor = removed(cursor);
      morph(match, wanted);
      cursor = match.nextSibling;
    } else {
      parent.insertBefore(wanted, cursor);
    }
  }
  while (cursor) cursor = removed(cursor);
}

function removed(node) {
  const next = node.nextSibling;
  node.remove();
  return next;
}

function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
  } else if (old.matches("[data-figure]")) {
    old.dataset.figure = fresh.dataset.figure;
    old.ariaLabel = fresh.ariaLabel;
  } else if (old.matches("[data-touched]")) {
    for (const list of old.querySelectorAll("select")) keepChoice(list, fresh.elements[list.name]);
  } else if (old.matches("[data-chosen]")) {
    keepChoice(old, fresh);
  } else if (!old.matches("[data-keep]") && !isBeingChosen(old)) {
    copyAttributes(old, fresh);
    morphChildren(old, fresh);
    if (old.matches("select, [data-parameter]")) old.value = statedValue(old);
  }
}

// The options change, as intervals open and close, but the choice stays even if it is gone: the
// service then refuses it. Another target must never take its place.
function keepChoice(list, fresh) {
  if (!fresh || isBeingChosen(list)) return;
  const { text, value } = list.selectedOptions[0];
  if (![...fresh.options].some((option) => option.value === value)) {
    fresh.prepend(new Option(text, value));
  }
  morphChildren(list, fresh);
  list.value = value;
}

// An open list must not shift under the pointer, nor a half-typed filter be reset.
function isBeingChosen(element) {
  if (element !== document.activeElement || !element.matches("select, input")) return false;
  return element.matches("input") || !CSS.supports("selector(:open)") || element.matches(":open");
}

function statedValue(control) {
  const option = control.querySelector("[selected]") ?? control.querySelector("option");
  return option?.value ?? control.defaultValue;
}

function copyAttributes(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
}
