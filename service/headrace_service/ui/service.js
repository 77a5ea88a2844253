// The page's calls to the service. Paths are relative, so a proxy may put the service under a prefix.

const TOKEN = "headrace-token";

/** `lines` has one sentence for each fault. */
export class Refusal extends Error {
  constructor(lines, status) {
    super(lines.join("\n"));
    Object.assign(this, { lines, status });
  }
}

export const setToken = (token) => sessionStorage.setItem(TOKEN, token.trim());

function refusal({ error }) {
  const faults = error.details.flatMap((detail) => detail.field_violations ?? []);
  return new Refusal(faults.length ? faults.map((it) => `${it.field} ${it.description}`) : [error.message], error.code);
}

async function send(path, body, { signal, accept = "application/json" } = {}) {
  const token = sessionStorage.getItem(TOKEN);
  if (/[^ -~]/.test(token ?? ""))
    throw new Refusal(["The token has characters that no token has. Paste it again."], 401);
  const headers = { accept, ...(token && { authorization: `Bearer ${token}` }) };
  const response = await fetch(
    path,
    body ? { method: "POST", body: JSON.stringify(body), headers, signal } : { signal },
  );
  if (response.ok) return response;
  const told = await response.json().catch(() => null);
  throw told?.error?.details ? refusal(told) : new Refusal([`The reply was HTTP ${response.status}.`], response.status);
}

export const exampleNames = async () => (await send("examples")).json();
export const example = async (index, signal) => (await send(`examples/${index}`, null, { signal })).json();

/** The case in the files, or what must be asked first. */
export async function readFiles(files, choice, signal) {
  const entries = await Promise.all(files.map(async (file) => [file.name, await base64(file)]));
  return (await send("read", { files: Object.fromEntries(entries), ...choice }, { signal })).json();
}

function base64(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
    reader.onerror = () => reject(new Refusal([`${file.name} cannot be read. Choose files, and not a folder.`]));
    reader.readAsDataURL(file);
  });
}

export async function validate(call, request, signal) {
  const field = call.replace(/\B[A-Z]/g, "_$&").toLowerCase();
  try {
    return await (await send("../v1/Validate", { [field]: request }, { signal })).json();
  } catch (error) {
    if (error instanceof Refusal) error.lines = error.lines.map((line) => line.replace(`${field}.`, ""));
    throw error;
  }
}

/** A backtest comes in pieces, which are asked for until it ends. */
export async function solve(call, request, onProgress, signal) {
  let reply = await stream(call, request, onProgress, signal);
  while (reply.status === "STATUS_UNFINISHED") {
    const done = reply.done_period_count / reply.period_count;
    reply = await stream(
      call,
      { ...request, resume_from: reply.progress },
      (it) => onProgress({ ...it, done }),
      signal,
    );
  }
  return reply;
}

async function stream(call, request, onProgress, signal) {
  const response = await send(`../v1/${call}`, request, { signal, accept: "text/event-stream" });
  for await (const [name, data] of events(response.body)) {
    if (name === "reply") return data;
    if (name === "error") throw refusal(data);
    onProgress(data);
  }
  throw new Refusal(["The connection ended before the reply came. Solve again."]);
}

async function* events(body) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let [name, line] = ["", ""];
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const pieces = read.value.split("\n");
    const rest = pieces.pop();
    for (const piece of pieces) {
      line += piece;
      if (line.startsWith("event: ")) name = line.slice("event: ".length);
      if (line.startsWith("data: ")) yield [name, JSON.parse(line.slice("data: ".length))];
      line = "";
    }
    line += rest;
  }
}
