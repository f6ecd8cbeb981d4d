// The header: the run's state, STOP, and messages.
//
// Telemetry is believed only for as long as the scope vouches for it, counted from when it was asked
// for. So whatever falls silent, be it the run, the scope or the network, the state is an alarm.

import { $, call, duration, fileName, giveUpCalls, notify, sentence, setText } from "./common.js";

const READING = 3000; // ms for which a refusal stays, even if its cause has gone
const STOP_PATIENCE = 3; // seconds
const PRESS_PATIENCE = 7; // seconds: longer than the scope waits for the run
const NETWORK = 280; // milliseconds that news may take besides, which keeps an alarm within a second
const UNSTEADY = 10_000, CALM = 2500; // milliseconds: after a second silence so soon, its alarm stays for so long
const UNKNOWN = "The motor may still be driven.";
const OUT_OF_REACH = "It cannot stop tune, measure or a program of your own.";

let telemetry = { phase: "waiting", run: 0, axes: [] };
let expires = -Infinity, heardAt = 0, timer = null, isRefused = false;
let silence = { phase: null, at: -Infinity, isOver: true, isRepeated: false };
const messages = { stopping: null, error: null }; // each is about one run, while it runs or after

const hasEnded = () => ["stopped", "tripped", "waiting"].includes(telemetry.phase);

/** What the reason for a refusal may rest on. Once that has changed, the refusal is old news. */
const standing = () => JSON.stringify([telemetry.pace > 0, telemetry.axes.map(({ move, is_homed }) => [is_homed, move?.startsWith("waiting")])]);

/** The run's phase, or why it is not known. */
export function phase() {
  if (isRefused) return "refused";
  if (document.hidden) return "hidden"; // its timers are slowed, so it could not raise an alarm
  return performance.now() < expires ? telemetry.phase : "offline";
}

/** An alarm that comes and goes is shown as one, so that it does not flicker. */
function steadyPhase() {
  const now = performance.now(), current = phase();
  if (["offline", "silent"].includes(current) && heardAt) {
    const isRepeated = silence.isOver ? now - silence.at < UNSTEADY : silence.isRepeated;
    silence = { phase: current, at: now, isOver: false, isRepeated };
  } else if (!silence.isOver) Object.assign(silence, { at: now, isOver: true });
  return current === "running" && silence.isRepeated && now - silence.at < CALM ? silence.phase : current;
}

function wording() {
  const names = [...new Set(telemetry.axes.map((axis) => fileName(axis.controller)))].join(", ");
  const verb = telemetry.axes.length === 1 && telemetry.axes[0].swapping ? "Swapping from" : "Running";
  const watchdog = `If it was killed, the board's watchdog cuts the output within ${duration(telemetry.watchdog ?? 0)}.`;
  return {
    waiting: ["", "Waiting for a run"],
    starting: ["", "Starting"],
    running: ["running", `${verb} ${names}`],
    stopped: ["", telemetry.samples ? "The last run has stopped" : "The run ended before its first sample"],
    tripped: ["alarm", `Tripped: ${telemetry.trip}`],
    "no samples": ["alarm", "No samples from the board", UNKNOWN],
    silent: ["alarm", "The run does not answer", `${UNKNOWN} If Ctrl-Z suspended the run, type fg in its terminal.`],
    vanished: ["alarm", "The run has vanished", `It did not say how it ended. ${watchdog}`],
    offline: ["alarm", "No connection", `The scope does not answer in time. ${UNKNOWN}`],
    refused: ["alarm", "This link is out of date", `Open the link that the scope printed last. ${UNKNOWN}`],
    hidden: ["", "Not watching while hidden"],
  }[steadyPhase()];
}

export function showState() {
  const [kind, state, warning] = wording();
  const isCurrent = phase() === telemetry.phase;
  document.body.className = kind;
  document.body.classList.toggle("ended", hasEnded());
  setText($("state"), state);
  document.title = `${telemetry.trip && !isCurrent ? `Last heard: tripped. ` : ""}${state} · rstloop`;
  notify($("warning"), warning);
  notify($("problem"), isCurrent && telemetry.problem?.replaceAll("\n  ", "\n"));

  const [cause, ...advice] = (telemetry.trip_message ?? "").split("\n  ");
  $("trip").hidden = !cause;
  setText($("cause"), isCurrent ? cause && sentence(cause) : `Last heard: ${cause}`);
  setText($("advice"), advice.join(" "));

  for (const [id, message] of Object.entries(messages)) {
    const isOutdated = message && (message.run !== telemetry.run || (!message.outlivesRun && hasEnded()));
    const isMended = message?.while && message.while !== standing() && performance.now() > message.readBy;
    if (isOutdated || isMended) messages[id] = null;
    notify($(id), messages[id]?.text);
    $(id).classList.toggle("settled", Boolean(messages[id]?.isSettled));
  }
  document.dispatchEvent(new Event("state"));
}

export function hear(reply, askedAt) {
  [telemetry, isRefused] = [reply, false];
  [expires, heardAt] = [askedAt + 1000 * reply.true_for + NETWORK, performance.now()];
  clearTimeout(timer);
  timer = setTimeout(showState, Math.ceil(expires - heardAt) + 1);
  showState();
}

export function hearRefusal() {
  isRefused = true;
  showState();
}

function tell(id, message) {
  messages[id] = message;
  showState();
}

export const remark = (text) => tell("error", { text, run: telemetry.run, isSettled: true });

/** Do something for the user, and say so if it fails. */
export async function attempt(what, action) {
  tell("error", null);
  try {
    await action();
    return true;
  } catch (error) {
    const isSure = error.status && error.status !== 504;
    const text = isSure ? `Could not ${what}: ${error.message}` : `Asked to ${what}, but ${error.message}`;
    const isOfStanding = /homed|homing|pendulum|on hold/.test(text) && phase() === "running";
    tell("error", { text, run: telemetry.run, outlivesRun: true, while: isOfStanding && standing(), readBy: performance.now() + READING });
    return false;
  }
}

const queues = { press: Promise.resolve(), swap: Promise.resolve() };
let presses = 0; // of STOP

/** Presses go one by one, in their order. Each tells when it was made, so that a late one does nothing. */
export function press(what, body, route = "press") {
  const made = telemetry.now + (performance.now() - heardAt) / 1000, { run } = telemetry, stops = presses;
  const sent = queues[route].then(() => {
    if (stops !== presses) throw Object.assign(new Error("STOP was pressed."), { status: 400 });
    return call(route, { body: { ...body, run, made }, patience: route === "press" ? PRESS_PATIENCE : undefined });
  });
  queues[route] = sent.catch(() => {});
  return attempt(what, () => sent);
}

export const refuse = (what, why) => attempt(what, () => Promise.reject(Object.assign(new Error(why), { status: 400 })));

async function stop() {
  const run = telemetry.run, number = ++presses;
  giveUpCalls();
  const say = (text, more) => number === presses && tell("stopping", { text, run, ...more });
  const unconfirmed = "The stop is not confirmed";
  say(`Stopping. ${unconfirmed} yet.`, { outlivesRun: phase() !== telemetry.phase && hasEnded() });
  try {
    const { running } = await call("stop", { body: {}, patience: STOP_PATIENCE });
    if (!running) say("The run has confirmed the stop.", { outlivesRun: true, isSettled: true });
  } catch (error) {
    if (error.status === 400 && hasEnded()) {
      say(`The scope found no run to stop. ${telemetry.problem ? "See below." : OUT_OF_REACH}`, { outlivesRun: true, isSettled: !telemetry.problem });
    } else {
      const again = `${unconfirmed}: ${error.message} Press STOP again, or cut the motor's power.`;
      say(error.status === 504 ? sentence(error.message) : again, { outlivesRun: hasEnded() });
    }
  }
}

$("stop").addEventListener("click", stop);
$("error").addEventListener("click", () => tell("error", null));
document.addEventListener("keydown", (event) => event.key === "Escape" && !event.repeat && stop());
document.addEventListener("visibilitychange", showState);
document.querySelector("#trip details").open = innerWidth > 720;
