// The link to the server, and the form for turns. Every request repeats the token of the page's own URL.
const main = find("main"), form = find("#turn"), answer = find("#turn output"), fields = form.elements;
const simulated = form.dataset.simulated === "1", SILENCE_MS = 7000, TRIAL_TURN = 0.25;
let events, heard, clockAhead = 0, typing = false, redrawing = false, offered = "";

function listen() {
  events?.close();
  events = new EventSource("/events" + location.search);
  heard = Date.now();
  events.onmessage = event => showPanel(event.data);
  events.onerror = () => document.body.classList.add("lost");
  for (const [name, part] of [["traces", "sweep"], ["scene", "scene"]])
    events.addEventListener(name, event => {
      view[part] = JSON.parse(event.data);
      if (!redrawing) requestAnimationFrame(() => { redrawing = false; draw(); showAge(); });
      redrawing = true;
    });
  // A tablet's clock may differ from the server's.
  events.addEventListener("clock", event => { heard = Date.now(); clockAhead = event.data - heard / 1000; });
}

// Only the parts that have changed are replaced, so that the others keep their place and a press is not lost.
function showPanel(html) {
  const wasStale = find("#stale"), panel = document.createElement("template");
  panel.innerHTML = html;
  const parts = [...panel.content.children], old = [...main.children];
  if (parts.length !== old.length) main.replaceChildren(...parts);
  else parts.forEach((part, k) => part.isEqualNode(old[k]) || old[k].replaceWith(part));
  if (wasStale && wasStale !== find("#stale")) document.getAnimations().forEach(animation => animation.finish());
  document.body.classList.remove("lost");
  offerTurn();
}

function showAge() {
  if (!view.sweep) return;
  const seconds = Math.max(0, Math.round(Date.now() / 1000 + clockAhead - view.sweep.time));
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  const verb = find("#status").dataset.live === "1" ? "swept" : "saved";
  find("#age").textContent = `${view.sweep.points} points, ${verb} ${seconds < 2 ? "just now" : `${Math.round(seconds / size)} ${unit} ago`}`;
}

// A real screw is turned first and entered afterwards, so the form offers the one that has just moved, and
// no amount. A simulated one is turned by the form, which offers the advice.
function offerTurn() {
  const {current, next, moved, turns, last} = find("#status").dataset, offer = [current, next, moved, turns, last].join();
  if (offer === offered) return;
  offered = offer;
  answer.className = "";
  answer.textContent = last || (simulated ? "The advice is filled in. Press In or Out." : "In is clockwise.");
  if (typing) return;
  fields.screw.value = (!simulated && moved) || next || fields.screw.value;
  const advised = simulated && next && current === "1";
  fields.turns.value = advised ? Math.abs(turns) || TRIAL_TURN : "";
  showSense(advised ? Math.sign(turns) || 1 : 0);
}

function showSense(sense) {
  for (const button of form.querySelectorAll("[data-sense]")) button.classList.toggle("advised", +button.dataset.sense === sense);
}

function takeOver() {
  typing = true;
  showSense(0);
}

function refuse(words) {
  answer.className = "refused";
  answer.textContent = words;
}

async function ask(route, content = {}) {
  const buttons = form.querySelectorAll("button");
  buttons.forEach(button => button.disabled = true);
  try {
    const reply = await fetch(route + location.search, {method: "POST", body: JSON.stringify(content)});
    if (reply.ok) {
      typing = false;
      offered = "";
      offerTurn();
    } else refuse(await reply.text());
  } catch {
    refuse("synth watch did not answer, so this may not have been recorded.");
  }
  buttons.forEach(button => button.disabled = false);
}

// Such as "0.25", "0,25", "1/4" or "1 1/4".
function typedTurns() {
  const typed = fields.turns.value.trim().replace(",", "."), fraction = typed.match(/^(?:(\d+) +)?(\d+)\/(\d+)$/);
  return fraction ? +(fraction[1] ?? 0) + fraction[2] / fraction[3] : Number(typed);
}

form.oninput = takeOver;
form.onsubmit = event => event.preventDefault();
form.onclick = ({target}) => {
  const {size, sense} = target.dataset, turns = typedTurns();
  if (size) {
    fields.turns.value = size;
    takeOver();
  } else if (sense && !(turns > 0 && turns < Infinity)) refuse("Give the number of turns, such as 0.25 or 1/4.");
  else if (sense) ask("/turn", {screw: fields.screw.value, turns: sense * turns});
  else if (target.id === "undo") ask("/undo");
};
main.onclick = ({target}) => {
  const screw = target.closest("[data-screw]")?.dataset.screw;
  if (![...fields.screw.options].some(option => option.value === screw)) return;
  fields.screw.value = screw;
  takeOver();
};
find("#restart").onclick = () => confirm("Take the next sweep as the first of a new filter? The screws' gains are kept.") && ask("/restart");

setInterval(() => {
  showAge();
  if (Date.now() - heard < SILENCE_MS) return;
  document.body.classList.add("lost");
  listen();
}, 1000);
offerTurn();
listen();
