// Numbers as people type them. A browser's own number field would drop the comma of 0,5.

import { Refusal } from "./session.js";

const NUMBER = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i;
const EITHER_WAY = /^[-+]?[1-9]\d{0,2}([.,])\d{3}$/;
const WRITES_COMMAS = (0.5).toLocaleString().includes(",");

export function numberIn(field) {
  const text = field.value.normalize("NFKC").trim().replace("\u2212", "-");
  const refusal = (detail) => new Refusal(422, detail, [{ place: field.name, detail }]);
  const value = Number(text.replace(",", "."));
  if (!NUMBER.test(text) || !Number.isFinite(value)) {
    throw refusal("is not a number such as 1500 or 0.5, without units or grouped thousands");
  }
  // The pages write decimal points, so 1.500 is in doubt only where people group with them.
  const mark = EITHER_WAY.exec(text)?.[1];
  if (mark === "," || (mark && WRITES_COMMAS && field.value !== field.defaultValue)) {
    const whole = text.replace(mark, "");
    throw refusal(`"${mark}" may mark decimals or thousands; write ${whole} or ${text}0`);
  }
  return value;
}
