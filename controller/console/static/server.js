// Talking to the console's server. A failure is thrown as {code, message}.

const token = location.hash.slice(1);

// JSON.parse, but a whole number too long for a double, such as a seed, keeps its digits.
export function parse(text) {
  return JSON.parse(text, (_, value, context) => {
    const isTooLong = Number.isInteger(value) && !Number.isSafeInteger(value);
    return isTooLong && JSON.rawJSON ? JSON.rawJSON(context.source) : value;
  });
}

// Ask a question, or with a body post an action.
export async function ask(path, { body, timeoutMs } = {}) {
  const request = { headers: { "Content-Type": "application/json" } };
  if (token) request.headers.Authorization = `Bearer ${token}`;
  if (body) Object.assign(request, { method: "POST", body: JSON.stringify(body) });
  if (timeoutMs) request.signal = AbortSignal.timeout(timeoutMs);
  let response, answer;
  try {
    response = await fetch(`api/${path}`, request);
    const text = await response.text();
    // A picture's numbers are many, so the slower parser is kept for texts that may need it.
    answer = /[:,[]-?\d{16}/.test(text) ? parse(text) : JSON.parse(text);
  } catch {
    throw { code: "console", message: "The console's server does not answer." };
  }
  if (!response.ok) throw answer;
  return answer;
}
