"use strict";

const POLL_MS = 1000;
const PATIENCE_MS = 4000;
const board = document.getElementById("board");
const lost = document.getElementById("lost");
let heard = new Date();
let pressed = false;

/** The viewer's open channels and place stay as they were. */
function show(html) {
  const open = [...board.querySelectorAll("details[open]")].map((channel) => channel.id);
  const focused = document.activeElement.closest("details")?.id;
  board.innerHTML = html;
  for (const id of open) document.getElementById(id)?.setAttribute("open", "");
  document.getElementById(focused)?.querySelector("summary").focus({ preventScroll: true });
}

async function poll() {
  try {
    // Without any user name and password of the page's own address, which fetch refuses.
    const address = new URL("board", location.origin + location.pathname);
    const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!response.ok) throw new Error(response.statusText);
    const html = await response.text();
    if (!pressed) show(html); // or the click would be lost with its target
    heard = new Date();
    lost.hidden = true;
  } catch {
    const since = heard.toISOString().slice(11, 19);
    lost.textContent = `◷ Not live. vqstream serve has not answered since ${since} UTC, so all that follows is stale.`;
    lost.hidden = false;
  }
  pressed = false;
  board.classList.toggle("lost", !lost.hidden);
  document.title = `${lost.hidden ? board.querySelector("h1").textContent : "Not live"} · vqstream`;
  setTimeout(poll, POLL_MS);
}

addEventListener("pointerdown", () => (pressed = true));
poll();
