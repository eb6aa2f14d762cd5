"use strict";
// Keeps the page in step with the record, and says so when it cannot.

const banner = document.getElementById("live");
const pollMs = 1000;

function announce(text, tone) {
  if (banner.textContent !== text) banner.textContent = text; // or a screen reader repeats it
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
    } else if (alike && fresh.matches("details")) {
      return; // it stays open or shut, and its drawing fills it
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

// The zoom and the chosen time of one run mean nothing in the next.
function forget() {
  zoom = null;
  for (const part of [...document.querySelector("main").children]) discard(part);
}

async function follow() {
  let [version, run] = ["", null];
  announce("Connecting…", "unknown");
  for (;;) {
    const update = await fetch(`data?version=${version}`, { signal: AbortSignal.timeout(60_000) })
      .then((response) => response.json())
      .catch(() => null);
    if (update) announce(update.bar, update.tone);
    else announce("Connection lost: this page is out of date, and the present state is unknown.", "unknown");
    if (update?.content) {
      if (update.run !== run) forget();
      await show(update.content);
      ({ version, run } = update);
    }
    await new Promise((resume) => setTimeout(resume, pollMs));
  }
}

firstDrawing.then(follow).catch((error) => {
  announce("This page has stopped updating. Reload it.", "unknown");
  throw error;
});
