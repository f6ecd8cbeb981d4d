// Which stretch of time is shown: the newest, one that was paused, or an axis's last step.

import { $, call, changed, clamp, duration, fixed, setText } from "./common.js";
import { shareAt } from "./plot.js";
import { appended, unpacked } from "./samples.js";
import { attempt } from "./state.js";

const USUAL_SPAN = 10; // seconds
const FEWEST_ROWS = 10;
const LEAST_DRAG = 8; // pixels
const page = String(Math.random()); // under which the scope keeps the rows that are held

// A frame has rows, with the run that they are of: {run, period, axes, plane, contour, rows, endRow}.
// That of a step also has its summary as `step`, and as `before` the step before it.
let live = null, held = null, end = 0, span = USUAL_SPAN, liveSpan = USUAL_SPAN;
let stepAxis = null, stepShown = null, holding = Promise.resolve(), isFetching = false;
let pointer = null, drag = null;

const oldest = (frame) => frame.rows.first * frame.period;
const newest = (frame) => (frame.endRow - 1) * frame.period;

/** Where the page's rows end, so that the scope sends only later ones. */
export const position = () => ({ run: live?.run ?? 0, row: live ? live.rows.first + live.rows.count : 0 });

export function take({ run, period, axes, plane, contour, rows, oldest_row, samples }) {
  if (run !== live?.run && (held || stepAxis !== null)) resume(); // nobody is to steer by an old plot
  const all = appended(run === live?.run ? live.rows : null, unpacked(rows), oldest_row);
  live = { run, period, axes, plane, contour, rows: all, endRow: samples };
  followStep();
}

/**
 * The frame in view, its times from `start` to `end`, and the indices of its rows that are in them.
 * The `current` frame ends at the run's newest sample, and is null while the page is catching up.
 */
export function view() {
  const frame = held ?? live, { first, count } = frame.rows;
  const last = held ? end : Math.max(newest(frame), oldest(frame) + span), start = last - span;
  const from = clamp(Math.ceil(start / frame.period - 1e-6) - first, 0, count);
  const to = clamp(Math.floor(last / frame.period + 1e-6) + 1 - first, from, count);
  const timeAt = (share) => start + span * clamp(share, 0, 1);
  const cursor = pointer === null || to === from ? null : clamp(Math.round(timeAt(pointer) / frame.period) - first, from, to - 1);
  const selection = drag?.isWide ? [timeAt(drag.share), timeAt(pointer)].sort((a, b) => a - b) : null;
  const current = live.rows.count && live.rows.first + live.rows.count === live.endRow ? live : null;
  return { frame, start, end: last, from, to, cursor, selection, current, stepAxis, isHeld: Boolean(held) };
}

export function showControls() {
  const { start, end } = view(), time = (t) => fixed(t, span / 200);
  const what = stepAxis === null ? "Paused" : `Last step${stepAxis && ` of ${stepAxis}`}`;
  setText($("showing"), held ? `${what}: ${time(start)} to ${time(end)} s` : `The last ${duration(span)} received`);
  setText($("pause"), held ? "Resume" : "Pause");
  $("pause").ariaPressed = Boolean(held);
}

function pause() {
  stepAxis = null;
  if (held) return;
  [end, liveSpan, held] = [view().end, span, live];
  const body = { page, run: live.run };
  holding = holding.then(() => call("hold", { body, patience: 5 })).catch(() => {}); // saving tells of it
}

function resume() {
  [held, stepAxis, span] = [null, null, liveSpan];
}

function show(start, length) {
  const frame = held ?? live;
  span = clamp(length, FEWEST_ROWS * frame.period, Math.max(newest(frame) - oldest(frame), span));
  end = Math.max(Math.min(start + span, newest(frame)), oldest(frame) + span);
}

/** About the cursor, if there is one. */
function zoom(factor) {
  const about = clamp(pointer ?? 0.5, 0, 1);
  if (held) pause();
  show(view().start + about * span * (1 - factor), span * factor);
}

function shift(share) {
  pause();
  show(end - span + share * span, span);
}

/** Show the axis's last step, and each new one as it comes. */
export function showSteps(axis, isOn = stepAxis !== axis) {
  if (isOn) {
    if (!held) liveSpan = span;
    [stepAxis, stepShown] = [axis, null];
  } else resume();
  followStep();
  changed();
}

/** A move is to be seen as it happens, unless it is a step that is being followed. */
export function showMoves(axis) {
  if (held && stepAxis !== axis) resume();
  changed();
}

function followStep() {
  const axis = stepAxis, frame = live, summary = frame.axes.find(({ name }) => name === axis)?.step;
  if (!summary || isFetching || JSON.stringify(summary) === stepShown) return;
  isFetching = true;
  holding = holding.then(async () => {
    try {
      const { rows, step, before } = await call("hold", { body: { page, axis, run: frame.run }, patience: 10 });
      if (stepAxis !== axis || frame.run !== live.run) return;
      if (!held) liveSpan = span;
      held = { ...frame, rows: unpacked(rows), endRow: rows.first + rows.count, axis, step };
      held.before = before && { ...before, rows: unpacked(before.rows) };
      stepShown = JSON.stringify(step);
      const longest = Math.max(step.span, before?.step.measure === step.measure ? before.step.span : 0);
      const length = Math.max(Math.min(longest, step.end - step.start), step.span);
      [span, end] = [1.1 * length, step.start + length];
      changed();
    } catch {
      // The next telemetry tries again, and the header tells of a scope that does not answer.
    } finally {
      isFetching = false;
    }
  });
}

async function save() {
  const wasHeld = held;
  if (!held) pause();
  const { frame, from, to } = view();
  const query = { page, run: frame.run, first: frame.rows.first + from, end: frame.rows.first + to };
  $("save").disabled = true;
  await attempt("save", async () => {
    await holding;
    for (const [name, text] of (await call("log", { query, patience: 60 })).files) {
      const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
      Object.assign(document.createElement("a"), { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    }
  });
  $("save").disabled = false;
  if (!wasHeld && held === frame) resume();
  changed();
}

function on(node, type, action) {
  node.addEventListener(type, (event) => {
    action(event);
    changed();
  }, { passive: false });
}

/** A mouse drags to zoom. A finger moves the cursor, which stays where it is left. */
export function listenTo(canvas) {
  on(canvas, "pointerdown", (event) => {
    pointer = shareAt(canvas, event);
    if (event.pointerType !== "mouse") return;
    if (event.button === 0) drag = { share: pointer, x: event.clientX, isWide: false };
    canvas.setPointerCapture(event.pointerId);
  });
  on(canvas, "pointermove", (event) => {
    pointer = shareAt(canvas, event);
    if (drag) drag.isWide = Math.abs(event.clientX - drag.x) >= LEAST_DRAG;
    if (drag?.isWide) pause();
  });
  on(canvas, "pointerup", (event) => {
    const { selection } = view();
    if (selection) show(selection[0], selection[1] - selection[0]);
    if (event.pointerType !== "mouse") pause();
    drag = null;
  });
  on(canvas, "pointercancel", () => (pointer = drag = null));
  on(canvas, "pointerleave", (event) => event.pointerType === "mouse" && (pointer = drag = null));
  on(canvas, "wheel", (event) => {
    if (!event.ctrlKey) return; // which a pinch on a touchpad sets too
    event.preventDefault();
    zoom(Math.exp(clamp(event.deltaY / 100, -0.3, 0.3)));
  });
}

on($("pause"), "click", () => {
  if (held) resume();
  else pause();
  pointer = null;
});
on($("zoom-in"), "click", () => zoom(0.5));
on($("zoom-out"), "click", () => zoom(2));
on($("earlier"), "click", () => shift(-0.5));
on($("later"), "click", () => shift(0.5));
on($("save"), "click", save);
