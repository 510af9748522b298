// The visitor's key, and requests that carry it.
//
// Session storage belongs to one tab and one origin, port included. A cookie would be shared by
// two services on one host, and would be sent along when another site makes a request.

export const key = {
  get: () => sessionStorage.getItem("key"),
  set: (text) => sessionStorage.setItem("key", text),
  forget: () => sessionStorage.removeItem("key"),
};

export class Refusal extends Error {
  constructor(status, detail, errors = []) {
    super(detail);
    this.status = status;
    this.errors = errors;
  }
}

export async function request(path, { headers, ...options } = {}) {
  let response;
  try {
    const signed = { ...headers, authorization: `Bearer ${key.get()}` };
    response = await fetch(path, { ...options, headers: signed });
  } catch {
    throw new Refusal(0, "The service does not answer.");
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const detail = problem.detail ?? `The service answered ${response.status}.`;
  throw new Refusal(response.status, detail, problem.errors);
}
