// Talking to wattwhen.

import { byId } from "./dom.js";

// A status comes at least every ten seconds.
const LONGEST_SILENCE = 25_000;
const RETRY_AFTER = 2_000;
const ANSWER_SHOWN_FOR = 7_000;
let answerTimer;

// A plain relative address fails when the page's own holds a login.
const address = (path) => new URL(`api/${path}`, location.origin + location.pathname);

// A hidden page stops listening, which spares both the phone and the Pi.
export function follow({ onStatus, onPlan, onGone }) {
  let stream, timer;
  const after = (delay, action) => {
    clearTimeout(timer);
    timer = setTimeout(action, delay);
  };
  const lose = () => {
    stream.close();
    onGone();
    after(RETRY_AFTER, connect);
  };
  function connect() {
    stream?.close();
    stream = new EventSource(address("events"));
    stream.addEventListener("error", lose);
    stream.addEventListener("plan", (event) => onPlan(JSON.parse(event.data)));
    stream.addEventListener("status", (event) => {
      after(LONGEST_SILENCE, lose);
      onStatus(JSON.parse(event.data));
    });
    after(LONGEST_SILENCE, lose);
  }
  document.addEventListener("visibilitychange", () => {
    clearTimeout(timer);
    if (document.hidden) stream.close();
    else connect();
  });
  connect();
}

export async function call(path, options) {
  const response = await fetch(address(path), { signal: AbortSignal.timeout(30_000), ...options }).catch(() => {
    throw new Error("wattwhen does not answer");
  });
  const body = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(body.error ?? `the answer was ${response.status}`);
  return body;
}

// Sends a request, and says for a moment what came of it.
export async function ask(path, body, describe) {
  const answer = byId("answer");
  try {
    answer.textContent = describe(await call(path, { method: "POST", body }));
    answer.className = "";
  } catch (error) {
    answer.textContent = `That did not work: ${error.message}.`;
    answer.className = "bad";
  }
  clearTimeout(answerTimer);
  answerTimer = setTimeout(() => answer.replaceChildren(), ANSWER_SHOWN_FOR);
}
