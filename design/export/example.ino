// Runs an exported controller on an Arduino, with no Pi. This file is yours to change.
//
// It holds the motor still. Type a reference into the serial monitor, at 115200 baud, and end it
// with a newline. It is in the units that the head of the controller's header gives.
//
// THERE ARE NO GUARDS HERE. If the encoder is reversed or comes loose, the motor runs flat out.
// Try it first with the shaft free, and with a hand on the supply's switch.

#include "${file}"

// From the rig, and wired as for rstloop's own firmware. The wrong kind of driver can run the motor
// flat out.
const uint8_t ENCODER_A = 2, ENCODER_B = 3, STOP = 4, ENABLE = 8, IN1 = ${in1}, IN2 = ${in2};
const bool PWM_AND_DIRECTION = ${pwm_dir};  // or else IN1 high and IN2 low is forwards
const bool BRAKES_HIGH = ${brakes_high};  // a TB6612 or a DRV8871, which coasts with both inputs low
const bool INVERT_MOTOR = ${invert_motor}, INVERT_SENSOR = ${invert_sensor};
const int32_t ZERO_COUNT = ${zero_count};  // at which the position is 0
const bool STOP_SWITCH = ${stop_switch};  // normally closed, from STOP to ground
const bool COAST_ON_STOP = ${coast};

static ${name}_state controller;
static ${real} commands[${name}_IO_DELAY + 1];  // each waits here for its tick
static ${real} reference;
static unsigned long last_tick_us;

// The encoder

static volatile uint32_t edges;  // it wraps around
static uint8_t phase;

static uint8_t read_phase() {
  const uint8_t a = digitalRead(ENCODER_A), b = digitalRead(ENCODER_B);
  return b << 1 | (a ^ b);
}

static void on_edge() {
  const uint8_t now = read_phase(), turned = (now - phase) & 3;
  if (turned & 1) edges = edges + ((turned == 1) != INVERT_SENSOR ? 1 : -1);
  phase = now;
}

static ${real} measure() {
  static uint32_t before;
  noInterrupts();
  const uint32_t now = edges;
  interrupts();
  const int32_t moved = now - before;
  before = now;
  if (${name}_MEASURES_SPEED) return moved * (${name}_COUNT_SIZE / ${name}_PERIOD);
  return int32_t(now - ZERO_COUNT) * ${name}_COUNT_SIZE;
}

// The motor

// The bridge must brake between pulses. Only then is the voltage proportional to the duty.
static void drive(${real} u) {
  const bool back = (u < 0) != INVERT_MOTOR;
  const int duty = (u < 0 ? -u : u) * (255 / ${name}_SUPPLY) + 0.5f;
  if (PWM_AND_DIRECTION) {
    digitalWrite(IN2, back);
    analogWrite(IN1, duty);
  } else if (BRAKES_HIGH) {
    analogWrite(back ? IN2 : IN1, 255);
    analogWrite(back ? IN1 : IN2, 255 - duty);
  } else {
    analogWrite(back ? IN1 : IN2, 0);
    analogWrite(back ? IN2 : IN1, duty);
  }
}

static void stop_for_good(const char *why) {
  const int level = BRAKES_HIGH && !COAST_ON_STOP ? 255 : 0;
  digitalWrite(ENABLE, LOW);
  analogWrite(IN1, level);
  analogWrite(IN2, level);
  digitalWrite(ENABLE, !COAST_ON_STOP);
  Serial.println(why);
  for (;;) delay(1000);
}

// The reference. Serial.parseFloat would wait for its digits, and the loop must not.

static void read_reference() {
  static char line[16];
  static uint8_t length;
  const int letter = Serial.read();
  if (letter < 0) return;
  if (letter != '\n' && letter != '\r') {
    if (length < sizeof line) line[length++] = letter;
    return;
  }
  if (length > 0 && length < sizeof line) {
    line[length] = '\0';
    char *end;
    const ${real} number = strtod(line, &end);
    if (*end == '\0') reference = number;
  }
  length = 0;
}

// The loop

static void tick() {
  const ${real} y = measure();
  if (${name}_IO_DELAY > 0) drive(commands[0]);
  const ${real} u = ${name}_step(&controller, reference, y);
  if (${name}_IO_DELAY == 0) drive(u);
  commands[${name}_IO_DELAY] = u;
  for (int i = 0; i < ${name}_IO_DELAY; ++i) commands[i] = commands[i + 1];
}

void setup() {
  Serial.begin(115200);
  pinMode(ENCODER_A, INPUT_PULLUP);
  pinMode(ENCODER_B, INPUT_PULLUP);
  pinMode(STOP, INPUT_PULLUP);
  pinMode(IN1, OUTPUT);
  pinMode(IN2, OUTPUT);
  pinMode(ENABLE, OUTPUT);
#if defined(__AVR_ATmega328P__) || defined(__AVR_ATmega2560__)
  TCCR1B = _BV(CS11);  // PWM at 3.9 kHz. At the usual 490 Hz, a command would wait for up to 2 ms.
#endif
  delay(1);  // for the pull-ups
  phase = read_phase();
  attachInterrupt(digitalPinToInterrupt(ENCODER_A), on_edge, CHANGE);
  attachInterrupt(digitalPinToInterrupt(ENCODER_B), on_edge, CHANGE);

  reference = measure();
  ${name}_reset(&controller, reference, 0);
  last_tick_us = micros();
}

void loop() {
  if (STOP_SWITCH && digitalRead(STOP) == HIGH) stop_for_good("Stopped: the stop switch is open.");
  digitalWrite(ENABLE, HIGH);
  if (micros() - last_tick_us < ${name}_PERIOD_US) {
    read_reference();
    return;
  }
  last_tick_us += ${name}_PERIOD_US;
  if (micros() - last_tick_us >= ${name}_PERIOD_US) {
    stop_for_good("Stopped: a tick came a whole period late. Design for a longer period.");
  }
  tick();
}
