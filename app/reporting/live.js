"use strict";
// Keeps the page in step with the record, and says so when it cannot.

const banner = document.getElementById("live");
const pollMs = 1000;
const patienceS = 15; // the least silence that counts as stalled

function announce(text, tone) {
  banner.textContent = text;
  banner.className = tone;
  banner.hidden = false;
}

// Changes only what differs, so that zoom, scrolling and a held slider survive an update.
function merge(shown, wanted) {
  const children = [...wanted.children];
  for (const surplus of [...shown.children].slice(children.length)) discard(surplus);
  children.forEach((fresh, position) => {
    const old = shown.children[position];
    if (!old) return shown.append(fresh);
    const alike = old.tagName === fresh.tagName && old.id === fresh.id && old.dataset.drawn === fresh.dataset.drawn;
    if (alike && fresh.dataset.drawn) {
      old.style.height = fresh.style.height;
    } else if (alike && fresh.querySelector("[data-drawn], table")) {
      old.className = fresh.className;
      merge(old, fresh);
    } else if (!old.isEqualNode(fresh)) {
      discard(old, fresh);
    }
  });
}

function discard(element, ...replacement) {
  for (const chart of [element, ...element.querySelectorAll(".js-plotly-plot")]) if (chart.layout) Plotly.purge(chart);
  element.replaceWith(...replacement);
}

async function show({ title, markup, drawings }) {
  const wanted = document.createElement("main");
  wanted.innerHTML = markup; // escaped by the server, as in a saved report
  document.title = `${title} · Voltswarm, live`;
  merge(document.querySelector("main"), wanted);
  await drawAll(drawings);
}

// `pace` is the time between the last two updates: a run may go at any speed.
function report({ phase, now, tone, idle_s: idle, period_s: period }, pace) {
  if (phase === "waiting") return announce("Waiting for the first sample…", "unknown");
  if (phase === "finished") return announce(`Finished. Last sample: ${now}`, tone);
  if (idle < Math.max(patienceS, 3 * Math.min(pace, period))) return announce(`Live · ${now}`, tone);
  const silence = idle < 120 ? `${Math.round(idle)} s` : `${Math.round(idle / 60)} min`;
  announce(`No new sample for ${silence}: the present state is unknown. Last sample: ${now}`, "unknown");
}

async function follow() {
  let [version, written, pace] = ["", null, Infinity];
  announce("Connecting…", "unknown");
  for (;;) {
    const update = await fetch(`data?version=${version}`, { signal: AbortSignal.timeout(60_000) })
      .then((response) => response.json())
      .catch(() => null);
    if (update?.content && update.phase === "running") {
      const at = performance.now() / 1000 - update.idle_s;
      [pace, written] = [written === null ? Infinity : at - written, at];
    }
    if (update) report(update, pace);
    else announce("Connection lost: this page is out of date, and the present state is unknown.", "unknown");
    if (update?.content) {
      await show(update.content);
      version = update.version;
    }
    await new Promise((resume) => setTimeout(resume, pollMs));
  }
}

firstDrawing.then(follow).catch((error) => {
  announce("This page has stopped updating. Reload it.", "unknown");
  throw error;
});
