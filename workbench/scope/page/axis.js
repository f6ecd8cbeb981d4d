// One axis's part of the page: its plot and values, its controls, and its last two steps.

import { $, changed, duration, fileName, fixed, notify, rounded, setOptions, setTerms, setText } from "./common.js";
import { askToHome, askToZero, setPoints } from "./machine.js";
import { draw } from "./plot.js";
import { lanesOf, marksOf, valuesAt } from "./signals.js";
import { phase, press, refuse, remark } from "./state.js";
import { listenTo, showMoves, showSteps } from "./view.js";

const SMOOTHINGS = [1, 3, 5, 11, 21, 51]; // samples: odd, so that a mean has a middle
const USUAL_SMOOTHING = { fewest: 5, seconds: [0.02, 0.1] };
const PLAIN = { position: { name: "", size: 1 }, speed: { name: "/s", size: 1 } };
const FIGURES = {
  overshoot_percent: ["Overshoot", (x, _, { resolution }) => `${fixed(x, 0.1)}%${resolution > 0.02 ? ` ± ${fixed(100 * resolution, 1)}%` : ""}`],
  rise_time: ["Rise, 10 to 90%", duration],
  settling_time: ["Settling", duration],
  following_error: ["Following error", (x, unit) => `${rounded(x / unit.size)} ${unit.name}`],
  arrival_time: ["Arrival", duration],
};

const USUAL_JOG = { deg: 10, mm: 1, rpm: 10, "mm/s": 5 }; // small, in each usual unit. In units of its own, there is no guess.
const BARE = /^\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*$/i;

export class AxisPanel {
  constructor(name) {
    this.node = $("axis").content.firstElementChild.cloneNode(true);
    this.find = (selector) => this.node.querySelector(selector);
    Object.assign(this, { name, units: {}, choices: [], chosen: null, smoothing: null, swaps: 0 });
    this.node.dataset.axis = this.find("h2").textContent = name;
    for (const label of this.node.querySelectorAll("label:has(~ input), label:has(~ select)")) {
      const field = label.parentNode.querySelector("input, select");
      field.id = label.htmlFor = `${field.name}${name && `-${name}`}`;
    }
    listenTo(this.find("canvas"));
    this.on("[name=unit]", "change", ({ value }) => this.changeUnit(value));
    this.on("[name=controller]", "change", ({ value }) => (this.chosen = value === this.axis.controller ? null : value));
    this.on(".smoothing select", "change", ({ value }) => (this.smoothing = +value));
    this.on(".set", "submit", () => setPoints([this]));
    this.on(".swap", "submit", () => this.swap());
    this.on(".down", "click", () => this.jog("jog", "-"));
    this.on(".up", "click", () => this.jog("jog"));
    this.on(".test-step", "click", async () => (await this.jog("step")) && showSteps(name, true));
    this.on(".sine", "click", () => this.sine());
    this.on(".home", "click", () => askToHome([this]));
    this.on(".zero", "click", () => askToZero(this));
    this.on(".step button", "click", () => showSteps(name));
  }

  on(selector, type, act) {
    this.find(selector).addEventListener(type, (event) => {
      event.preventDefault();
      act(event.target);
      changed();
    });
  }

  /** What was typed, with the unit that stands beside it unless it has its own. */
  typed(field) {
    const text = this.find(`[name=${field}]`).value.trim().replace("−", "-");
    const hasUnit = /[\d.]$/.test(text) && !this.find("[name=unit]").hidden;
    return hasUnit ? `${text} ${this.unitOf(this.axis.measure).name}` : text;
  }

  /** What was typed goes on meaning the same. Someone who chooses the unit last is told so. */
  changeUnit(name) {
    const { measure } = this.axis, old = this.unitOf(measure);
    this.units[measure] = name;
    for (const field of this.node.querySelectorAll("[name=reference], [name=size]")) {
      if (!BARE.test(field.value)) continue;
      const typed = field.value, si = typed === field.converted?.text ? field.converted.si : typed * old.size;
      field.value = +(si / this.unitOf(measure).size).toPrecision(7);
      field.converted = { text: field.value, si };
      if (field.name === "reference") remark(`The typed ${typed} ${old.name} now reads ${field.value} ${name}. For ${typed} ${name}, type it again.`);
    }
  }

  jog(what, sign = "", more = {}) {
    const size = this.typed("size");
    if (!/^[\d.]/.test(size)) return refuse(what, "the size must be a number, with no sign.");
    showMoves(what === "jog" || what === "step" ? this.name : null);
    return press(what, { button: "jog", axes: { [this.name]: sign + size }, ...more });
  }

  sine() {
    const { value } = this.find("[name=period]"), what = "start the sine";
    return BARE.test(value) ? this.jog(what, "", { button: "sine", number: +value }) : refuse(what, "the period must be a number of seconds.");
  }

  async swap() {
    this.swaps++;
    await press("swap", { controller: this.find("[name=controller]").value, axis: this.name }, "swap");
    if (!--this.swaps) this.chosen = null;
    changed();
  }

  unitOf(measure, axis = this.axis) {
    const sizes = axis.units[measure], name = this.units[measure] in sizes ? this.units[measure] : axis.usual_units[measure];
    return name ? { name, size: sizes[name] } : PLAIN[measure];
  }

  take(telemetry, axis) {
    if (telemetry.run !== this.telemetry?.run) [this.choices, this.chosen] = [[], null];
    if (axis.controller !== this.axis?.controller) this.chosen = null;
    const meaning = (each) => each && `${each.measure} ${each.usual_units.position} ${each.is_closed}`;
    const isNew = meaning(axis) !== meaning(this.axis);
    Object.assign(this, { telemetry, axis });
    if (!isNew) return;
    delete this.units[axis.measure];
    this.find("[name=reference]").value = "";
    this.find("[name=size]").value = USUAL_JOG[axis.usual_units[axis.measure]] ?? "";
    this.showSetPoint(false);
  }

  show(view) {
    const isRunning = phase() === "running";
    this.showControls();
    this.showSetPoint(isRunning);
    this.showController(isRunning);
    this.showStep(view);
    this.showSignals(view, isRunning);
  }

  showControls() {
    const { follows, is_closed, can_home, is_homed, measure, travel } = this.axis, unit = this.unitOf("position");
    this.find(".orders").hidden = Boolean(follows);
    this.find(".jog").hidden = this.find(".test").hidden = !is_closed;
    this.find(".home").hidden = !can_home;
    this.find(".zero").hidden = !is_closed || measure !== "position";
    setText(this.find(".jog .unit"), this.unitOf(measure).name);
    const [low, high] = travel.map((end) => end !== null && rounded(end / unit.size, 5));
    const ends = low && high ? `${low} to ${high}` : low ? `from ${low}` : high && `up to ${high}`;
    const facts = [can_home && (is_homed ? "Homed." : "Not homed."), ends && `Travel ${`${ends} ${unit.name}`.trim()}.`];
    setText(this.find(".datum p"), facts.filter(Boolean).join(" "));
    notify(this.find(".follows"), follows && `It follows ${follows}, and takes no orders of its own.`);
  }

  showSetPoint(isRunning) {
    const { axis } = this, select = this.find("[name=unit]"), names = Object.keys(axis.units[axis.measure]);
    setOptions(select, names.map((name) => [name, name]), this.unitOf(axis.measure).name);
    select.hidden = !names.length || !axis.is_closed;
    const plain = axis.is_closed ? `units${axis.measure === "speed" ? " a second" : ""}` : "open loop";
    this.find("[name=reference]").placeholder = select.hidden ? plain : axis.measure;
    const flickers = axis.measure === "speed" && ["there", "on its way"].includes(axis.move); // with the counts
    setText(this.find(".set .doing"), isRunning && axis.move && !flickers ? `· ${axis.move}` : "");
  }

  /** The box shows the controller that is in control, unless it says that it does not. */
  showController(isRunning) {
    const { controller, swapping } = this.axis, isListed = (file) => this.choices.some(([path]) => path === file);
    if (!isListed(this.chosen)) this.chosen = null;
    const options = isListed(controller) ? this.choices : [[controller, fileName(controller)], ...this.choices];
    setOptions(this.find("[name=controller]"), options, this.chosen ?? controller);
    const doing = this.swaps ? "being checked" : this.chosen ? "not swapped in yet" : swapping && isRunning ? "handing over" : "";
    setText(this.find(".swap .doing"), doing && `· ${doing}`);
  }

  showStep({ stepAxis }) {
    const { step } = this.axis, unit = step && this.unitOf(step.measure);
    const before = this.axis.before?.measure === step?.measure && this.axis.before;
    const levels = ({ initial, final }) => `${rounded(initial / unit.size, 4)} to ${rounded(final / unit.size, 4)} ${unit.name}`.trim();
    setText(this.find(".step p"), step ? `${levels(step)}, at ${fixed(step.start, 0.01)} s` : "None has been seen.");
    Object.assign(this.find(".step button"), { disabled: !step, ariaPressed: stepAxis === this.name });
    const rows = Object.entries(FIGURES).filter(([key]) => step && key in step.figures).map(([key, [name, format]]) => {
      const figure = step.figures[key], isReason = typeof figure === "string";
      const band = key === "settling_time" ? `, to ${rounded(100 * step.band, 2)}%` : "";
      const earlier = before ? ` (${typeof before.figures[key] === "number" ? format(before.figures[key], unit, before) : "unknown"})` : "";
      return { name: name + band, isReason, text: (isReason ? figure : format(figure, unit, step)) + earlier };
    });
    const [time, error] = step?.departure ?? [];
    if (error) rows.push({ name: "Later departure", text: `at ${fixed(time, 0.01)} s, by ${rounded(error / unit.size)} ${unit.name}` });
    setTerms(this.find(".step dl"), rows);
    const by = before?.controller === step?.controller ? "" : `, by ${before?.controller}`;
    notify(this.find(".before"), before && `In brackets, the step before: ${levels(before)}${by}.`);
  }

  /** Unless another is chosen, the mean that is drawn is the one that the last step's figures are of. */
  smoothingAt(period) {
    const { fewest, seconds: [least, most] } = USUAL_SMOOTHING;
    const usual = SMOOTHINGS.find((count) => count >= fewest && count * period >= least) ?? SMOOTHINGS.at(-1);
    const { step } = this.axis, ofStep = step?.measure === "speed" ? step.window : null;
    const count = this.smoothing ?? ofStep ?? (usual * period > most ? 1 : usual);
    const counts = [...new Set([...SMOOTHINGS, count])].sort((a, b) => a - b);
    const label = (n) => (n > 1 ? `${duration(n * period)} mean` : "each sample");
    setOptions(this.find(".smoothing select"), counts.map((n) => [n, label(n)]), count);
    return count;
  }

  showSignals({ frame, start, end, from, to, cursor, selection, current }, isRunning) {
    const { period } = frame, smoothing = this.smoothingAt(period);
    const axisIn = (some) => some.axes.find(({ name }) => name === this.name), axis = axisIn(frame);
    const lanesIn = (some, from, to) => lanesOf(axisIn(some), some, from, to, (measure) => this.unitOf(measure, axisIn(some)), smoothing);
    const timeOf = (index, some = frame) => (some.rows.first + index) * period, { lanes, isSpeed } = lanesIn(frame, from, to);
    this.find(".smoothing").hidden = !isSpeed;

    // Without a cursor, the values are those of now, whatever is in view.
    const last = current && isRunning ? current.rows.count - 1 : null, isNow = cursor === null && last !== null;
    const values = isNow ? valuesAt(lanesIn(current, last, last + 1).lanes, 0) : valuesAt(lanes, cursor === null ? -1 : cursor - from);
    if (current && cursor === null && ["stopped", "tripped"].includes(phase())) values.at(-1).text = "off";
    const time = isNow ? timeOf(last, current) : cursor === null ? null : timeOf(cursor);
    setTerms(this.find(".values"), [...values, { name: cursor === null ? "Time" : "Cursor", text: time === null ? "–" : `${fixed(time, period)} s` }]);
    const marks = marksOf(axis, frame, from, to);
    draw(this.find("canvas"), lanes, { start, end, t0: timeOf(from), period, selection, marks, cursor: cursor === null ? null : timeOf(cursor) });
  }
}
