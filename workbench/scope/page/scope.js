// Asks the scope's server for news, and has the page redrawn.

import { AxisPanel } from "./axis.js";
import { $, call, duration, setTerms, setText } from "./common.js";
import { hear, hearNothing, phase } from "./state.js";
import { position, showControls, take, view } from "./view.js";

const NEWS_EVERY = 100, CHOICES_EVERY = 2000; // milliseconds
const NEWS_PATIENCE = 2; // seconds

let panels = [], drawnPhase = null, isDue = false, restsUntil = 0;

function redraw() {
  if (isDue || !panels.length) return;
  isDue = true;
  setTimeout(() => requestAnimationFrame(drawNow), restsUntil - performance.now());
}

/** It then rests for as long as it took, so that a slow phone has time for STOP and the news. */
function drawNow() {
  const began = performance.now(), shown = view();
  [isDue, drawnPhase] = [false, phase()];
  showControls();
  for (const panel of panels) panel.show(shown);
  restsUntil = 2 * performance.now() - began;
}

function showFooter(news) {
  const { p50, p99, max } = news.latency_us;
  const timing = {
    Period: duration(news.period),
    Latency: max ? `median ${p50} µs, 99% ${p99} µs, worst ${max} µs` : "–",
    "Late commands": news.late,
    "Lost samples": news.lost,
    "Bad frames": news.bad_frames,
  };
  setTerms($("timing"), Object.entries(timing).map(([name, text]) => ({ name, text: String(text) })));
  $("marks").hidden = !(news.late || news.lost);
  news.earlier_trips.forEach(({ started, cause }, i) => {
    const item = $("earlier-trips").children[i] ?? $("earlier-trips").appendChild(document.createElement("li"));
    setText(item, `An earlier run, begun at ${new Date(started).toLocaleTimeString()}: ${cause}.`);
  });
}

function takeNews(news) {
  const names = news.axes.map((axis) => axis.name);
  if (JSON.stringify(names) !== JSON.stringify(panels.map((panel) => panel.name))) {
    panels = names.map((name) => new AxisPanel(name));
    $("axes").replaceChildren(...panels.map((panel) => panel.node));
    document.querySelector("main").hidden = false;
  }
  take(news);
  panels.forEach((panel, i) => panel.take(news, news.axes[i]));
  showFooter(news);
}

let lastNews = "";

async function askForNews() {
  const askedAt = performance.now();
  let pause = NEWS_EVERY;
  try {
    const news = await call("news", { query: position(), patience: NEWS_PATIENCE });
    if (news.run) takeNews(news);
    hear(news, askedAt);
    const told = JSON.stringify([news.run, news.rows?.first, news.rows?.count, news.axes]);
    if (told !== lastNews) redraw();
    lastNews = told;
    if (news.rows?.count && position().row < news.end_row) pause = 0;
  } catch (error) {
    hearNothing(error);
  }
  setTimeout(askForNews, askedAt + pause - performance.now());
}

let choicesDue = 0;

/** Files come and go while the page is open. */
async function askForChoices() {
  const { run } = position(), isNew = panels.some((panel) => panel.listedFor !== run);
  if (phase() === "running" && (isNew || performance.now() > choicesDue)) {
    const choices = await call("choices", { patience: 60 }).catch(() => ({}));
    for (const panel of panels) Object.assign(panel, { listedFor: run, choices: choices[panel.name] ?? panel.choices });
    choicesDue = performance.now() + CHOICES_EVERY;
    redraw();
  }
  setTimeout(askForChoices, NEWS_EVERY);
}

document.addEventListener("view", redraw);
document.addEventListener("state", () => phase() !== drawnPhase && redraw());
new ResizeObserver(redraw).observe($("axes"));
askForNews();
askForChoices();
