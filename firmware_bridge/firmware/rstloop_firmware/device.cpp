#include "device.h"

namespace {

template <class Message>
void send(const Message& message) {
  const wire::Frame frame(message);
  board::send(frame.data(), frame.size());
}

// The zero in front ends whatever the host's reader may hold from before.
template <class Message>
void reply(const Message& message) {
  const uint8_t zero = 0;
  board::send(&zero, 1);
  send(message);
}

wire::Verdict judge(const wire::Configure& wishes) {
  const board::Abilities& can = board::ABILITIES;
  if (wishes.period_ns < can.min_period_us * 1000 || wishes.period_ns > can.max_period_us * 1000) {
    return wire::Verdict::BAD_PERIOD;
  }
  if (wishes.io_delay > Schedule::DEPTH) return wire::Verdict::BAD_IO_DELAY;
  const bool supported = wishes.watchdog_ticks > 0 && wishes.channels == 1 &&
                         wishes.first.sensor <= wire::Sensor::ANALOG &&
                         wishes.first.driver <= wire::Driver::DRV8871 &&
                         wishes.first.options <= wire::ALL_OPTIONS &&
                         wishes.pwm_hz >= can.min_pwm_hz && wishes.pwm_hz <= can.max_pwm_hz;
  return supported ? wire::Verdict::ACCEPTED : wire::Verdict::UNSUPPORTED;
}

}  // namespace

void Device::boot() { identify(wire::JUST_BOOTED); }

// One byte a pass, so that no flood on the line can keep the guards or the tick waiting.
void Device::poll() {
  if (board::take_hang()) stop(wire::HUNG);
  if ((settings_.first.options & wire::HEED_STOP_SWITCH) && board::stop_pressed()) {
    stop(wire::STOP_SWITCH);
  }
  board::Reading reading;
  if (board::take_reading(reading)) on_tick(reading);
  uint8_t byte;
  if (board::receive(byte)) hear(byte);
  board::rest();
}

// Frames from the host

void Device::hear(uint8_t byte) {
  const wire::Decoder::Result result = decoder_.feed(byte);
  if (result == wire::Decoder::NOTHING) return;
  if (result == wire::Decoder::BAD || !obey_frame()) discarded_ = true;
}

bool Device::obey_frame() {
  wire::Command command;
  wire::Hello hello;
  wire::Configure wishes;
  wire::Arm arm_request;
  wire::Disarm disarm_request;
  if (decoder_.read(command) == 1) {
    accept(command);
  } else if (decoder_.read(hello)) {
    go_idle();
    identify(has_run_ ? wire::HAS_RUN : 0);
  } else if (decoder_.read(wishes)) {
    go_idle();
    configure(wishes);
  } else if (decoder_.read(arm_request)) {
    arm();
  } else if (decoder_.read(disarm_request)) {
    disarm();
  } else {
    return false;
  }
  return true;
}

void Device::identify(uint8_t traits) {
  const board::Abilities& can = board::ABILITIES;
  wire::Identity identity = {
      wire::VERSION, traits, 1, Schedule::DEPTH, can.min_period_us, can.max_period_us, {}};
  memcpy(identity.board, can.name, strnlen(can.name, sizeof identity.board));
  reply(identity);
}

void Device::configure(const wire::Configure& wishes) {
  wire::Configured answer = {judge(wishes), 0, 0};
  if (answer.verdict == wire::Verdict::ACCEPTED) {
    settings_ = wishes;
    const uint32_t period_ns = board::set_period_ns(wishes.period_ns);
    period_us_ = period_ns / 1000;
    answer.period_ns = period_ns;
    answer.pwm_steps = board::set_pwm_hz(wishes.pwm_hz);
    board::set_sensor(wishes.first.sensor);
    drive_ = Drive(wishes, answer.pwm_steps);
    switch_off();
    state_ = State::READY;
  }
  reply(answer);
}

void Device::arm() {
  if (state_ != State::READY) return;
  state_ = State::ARMED;
  has_run_ = true;
  discarded_ = false;
  ticks_left_ = settings_.watchdog_ticks;
  schedule_.restart(settings_.io_delay, period_us_);
  board::start_clock();
  plan_next_tick();
  board::apply_staged();
}

void Device::disarm() {
  if (state_ == State::READY) go_idle();
  stop(0);
}

void Device::accept(const wire::Command& command) {
  if (state_ != State::ARMED || !schedule_.accept(command, board::us_since_reading())) return;
  ticks_left_ = settings_.watchdog_ticks;
  plan_next_tick();
}

// Ticks

void Device::on_tick(const board::Reading& reading) {
  wire::Sample sample = {0, reading.counts, 0, wire::NO_LATENCY, 0, {}};
  settle_plan(sample);
  for (uint16_t i = 0; i < reading.ticks; ++i) {
    if (schedule_.has_begun() && ticks_left_ > 0) --ticks_left_;
    schedule_.advance();
  }
  if (ticks_left_ == 0) stop(wire::WATCHDOG);  // the main loop fell too far behind to plan the cut
  sample.tick = schedule_.tick();
  sample.duty = duty_;
  if (settings_.first.options & wire::INVERT_SENSOR) sample.counts = -sample.counts;
  sample.status |= trips_;
  if (state_ == State::ARMED) sample.status |= wire::ARMED;
  if (reading.miscounted) sample.status |= wire::MISCOUNT;
  if (discarded_) sample.status |= wire::BAD_FRAME;
  discarded_ = false;
  send(sample);
  if (state_ == State::ARMED) plan_next_tick();
}

// The tick's handler has carried out the plan. Bring the books up to date.
void Device::settle_plan(wire::Sample& sample) {
  if (plan_ == Plan::CUT) stop(wire::WATCHDOG);
  if (plan_ != Plan::COMMAND) return;
  plan_ = Plan::HOLD;
  duty_ = planned_.duty;
  sample.latency_us = planned_.latency_us;
  if (planned_.tick == uint16_t(schedule_.tick() + 1)) sample.status |= wire::ON_TIME;
  schedule_.mark_applied(planned_);
}

// If the tick has just come, the board refuses: the old plan was carried out, and it stands.
void Device::plan_next_tick() {
  const Schedule::Entry* due = schedule_.due();
  if (ticks_left_ <= 1 && schedule_.has_begun()) {
    if (board::stage(drive_.off())) plan_ = Plan::CUT;
  } else if (due == nullptr) {
    if (board::stage(drive_.at(duty_))) plan_ = Plan::HOLD;
  } else if (board::stage(drive_.at(due->duty))) {
    plan_ = Plan::COMMAND;
    planned_ = *due;
    if (settings_.io_delay == 0) board::apply_staged();
  }
}

// Stopping

void Device::go_idle() {
  switch_off();
  board::stop_clock();
  state_ = State::IDLE;
  trips_ = 0;
}

void Device::stop(uint8_t reason) {
  if (state_ != State::ARMED) return;
  switch_off();
  state_ = State::STOPPED;
  trips_ |= reason;
}

void Device::switch_off() {
  board::switch_off(drive_.off());
  plan_ = Plan::HOLD;
  duty_ = 0;
}
