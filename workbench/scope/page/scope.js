// Polls the scope's server, and draws. Whatever comes from the run is set as text, never as HTML.
"use strict";

const WINDOW_S = 10;
const POLL_MS = 100;
const token = new URLSearchParams(location.search).get("token");
const $ = (id) => document.getElementById(id);
const fileName = (path) => path.split("/").pop();

let trace = { t: [], uc: [], y: [], u: [] };
let seen = { run: null, update: 0 };

async function call(path, { body, query, patience = 30000 } = {}) {
  const response = await fetch(`/api/${path}?${new URLSearchParams({ token, ...query })}`, {
    signal: AbortSignal.timeout(patience),
    ...(body && {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
    }),
  });
  const reply = await response.json();
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

function notify(id, text) {
  $(id).hidden = !text;
  $(id).textContent = text ?? "";
}

async function act(path, body) {
  try {
    await call(path, { body });
    notify("error", null);
  } catch (error) {
    notify("error", `Could not ${path}: ${error.message}`);
  }
}

function showState(text, kind) {
  $("state").textContent = text;
  $("state").className = kind;
  for (const control of document.querySelectorAll("form *")) control.disabled = kind !== "running";
}

function show(status) {
  const name = fileName(status.controller);
  if (status.trip) showState(`Tripped: ${status.trip}`, "alarm");
  else if (!status.running) showState("Stopped. The output is off.", "");
  else if (!status.attached) showState("The run does not answer", "alarm");
  else showState(`${status.swapping ? "Swapping from" : "Running"} ${name}`, "running");
  notify("trip", status.trip_message);

  const speed = status.measure === "speed";
  $("reference").placeholder = speed ? "10 or 60 rpm" : "1.5 or 90 deg";
  for (const key of ["uc", "y", "u"]) $(key).textContent = status.latest?.[key].toFixed(3) ?? "";
  for (const key of ["late", "lost", "bad_frames"]) $(key).textContent = status[key];
  for (const key of ["p50", "p99", "max"]) $(key).textContent = `${status.latency_us[key]} µs`;
  $("period").textContent = `${+(status.period * 1000).toPrecision(6)} ms`;
}

function draw(status) {
  const end = Math.max(trace.t.at(-1) ?? 0, WINDOW_S);
  const line = (key, name, style, yaxis) => ({ x: trace.t, y: trace[key], name, yaxis, mode: "lines", line: style });
  const [low, high] = status.u_limits;
  const margin = 0.05 * (high - low);
  const lines = [
    line("uc", "reference", { color: "#666", dash: "dot", width: 1.5 }, "y"),
    line("y", "output", { color: "#14508c", width: 2 }, "y"),
    line("u", "command", { color: "#d9822b", width: 1.5 }, "y2"),
  ];
  const layout = {
    margin: { l: 50, r: 8, t: 8, b: 40 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { title: { text: "time (s)" }, range: [end - WINDOW_S, end], anchor: "y2", zeroline: false },
    yaxis: { title: { text: status.measure }, domain: [0.36, 1], zerolinecolor: "#ccc" },
    yaxis2: { title: { text: "u" }, domain: [0, 0.3], range: [low - margin, high + margin], zerolinecolor: "#ccc" },
  };
  window.Plotly?.react("plot", lines, layout, { staticPlot: true, responsive: true });
}

function extend(more) {
  const t = trace.t.concat(more.t);
  const first = Math.max(t.findIndex((time) => time >= t.at(-1) - WINDOW_S), 0);
  for (const key in trace) trace[key] = trace[key].concat(more[key]).slice(first);
}

async function listControllers(running) {
  const paths = await call("controllers");
  $("controller").replaceChildren(...paths.map((path) => new Option(fileName(path), path, false, path === running)));
}

async function poll() {
  try {
    const status = await call("state", { query: { after: seen.update }, patience: 2000 });
    if (status.run !== seen.run) {
      trace = { t: [], uc: [], y: [], u: [] };
      listControllers(status.controller).catch((error) => notify("error", error.message));
    }
    seen = status;
    extend(status.trace);
    show(status);
    draw(status);
  } catch {
    showState("No connection. The motor may still be running.", "alarm");
  }
  setTimeout(poll, POLL_MS);
}

function onSubmit(path, field) {
  $(path).addEventListener("submit", (event) => {
    event.preventDefault();
    act(path, { [field]: $(field).value });
  });
}

onSubmit("set", "reference");
onSubmit("swap", "controller");
$("stop").addEventListener("click", () => act("stop", {}));
document.addEventListener("keydown", (event) => event.key === "Escape" && act("stop", {}));
poll();
