// The Uno, the Nano and the Mega, at 16 MHz.
//
//   encoder A, B   D2, D3      in1, in2   D9, D10 (Mega: D11, D12)    Timer1  the PWM
//   stop switch    D4          enable     D8                          Timer2  the tick
//   analog input   A0          tick       D13, which toggles
//
// Handlers do not nest, so each one's length is jitter for the tick and a blind time for the
// encoder. That is why they are short and call nothing, and why Arduino's Serial is not used.
#ifdef __AVR__

#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <util/atomic.h>

#include "board.h"
#include "quadrature.h"
#include "ring.h"

#define INLINE inline __attribute__((always_inline))

static_assert(F_CPU == 16000000, "the timers are set for 16 MHz");

namespace board {
namespace {

struct Pin {
  uint16_t address;  // of its port's PINx, which DDRx and PORTx follow
  uint8_t mask;

  INLINE bool is_high() const { return _SFR_MEM8(address) & mask; }
  INLINE void toggle() const { _SFR_MEM8(address) = mask; }
  INLINE void make_output() const { _SFR_MEM8(address + 1) |= mask; }
  INLINE void set(bool high) const {  // on an input, this is the pull-up
    if (high) {
      _SFR_MEM8(address + 2) |= mask;
    } else {
      _SFR_MEM8(address + 2) &= ~mask;
    }
  }
};

#if defined(__AVR_ATmega2560__)
constexpr uint16_t B = 0x23, E = 0x2C, G = 0x32, H = 0x100;
constexpr Pin ENCODER{E, 3 << 4}, STOP{G, 1 << 5}, ENABLE{H, 1 << 5};
constexpr Pin IN1_AND_IN2{B, 3 << 5}, TICK{B, 1 << 7};
constexpr uint8_t ENCODER_INTERRUPTS = _BV(INT4) | _BV(INT5);
constexpr char NAME[] = "mega";
#define ENCODER_SENSE EICRB
#define ENCODER_A_vect INT4_vect
#define ENCODER_B_vect INT5_vect
#define USART_RX_vect USART0_RX_vect
#elif defined(__AVR_ATmega328P__)
constexpr uint16_t B = 0x23, D = 0x29;
constexpr Pin ENCODER{D, 3 << 2}, STOP{D, 1 << 4}, ENABLE{B, 1 << 0};
constexpr Pin IN1_AND_IN2{B, 3 << 1}, TICK{B, 1 << 5};
constexpr uint8_t ENCODER_INTERRUPTS = _BV(INT0) | _BV(INT1);
#ifdef ARDUINO_AVR_NANO
constexpr char NAME[] = "nano";
#else
constexpr char NAME[] = "uno";
#endif
#define ENCODER_SENSE EICRA
#define ENCODER_A_vect INT0_vect
#define ENCODER_B_vect INT1_vect
#else
#error "This file is for the ATmega328P and the ATmega2560. See Porting in docs/protocol.md."
#endif

// Timer2 has only 8 bits, so a period is a first lap of 128 to 255 counts, and more laps of 128.
constexpr uint8_t US_PER_COUNT = 2;
constexpr uint8_t LAP = 128;
uint32_t period_counts;
uint8_t first_lap;
uint16_t laps;

// Shared with the handlers. The main loop touches these only with interrupts off, or one byte.
Quadrature encoder;
Pins staged, off;
uint16_t laps_left;
uint32_t latched_counts;
uint16_t ticks_waiting;
volatile bool tick_waits;
volatile bool hung;
uint8_t adc_at_tick;  // what to write to ADCSRA: a start, or 0 with an encoder

Ring<uint8_t, 64> received;
Ring<uint8_t, 128> to_send;

INLINE uint8_t encoder_levels() {
  return uint8_t(_SFR_MEM8(ENCODER.address) & ENCODER.mask) >> __builtin_ctz(ENCODER.mask);
}

// Timer1 takes both values at the start of its next cycle, so no pulse is cut short or misdirected.
INLINE void apply() {
  OCR1A = staged.in1;
  OCR1B = staged.in2;
  ENABLE.set(staged.enable);
}

INLINE void declare_hang() {
  staged = off;
  hung = true;
}

// Polled, since the UART's second buffer leaves plenty of time, and a handler would add jitter.
INLINE void transmit() {
  if ((UCSR0A & _BV(UDRE0)) && !to_send.empty()) UDR0 = to_send.pop();
}

void begin_encoder() {
  ENCODER_SENSE = 0b0101;  // any edge, on both
  encoder.levels = encoder_levels();
  EIMSK = ENCODER_INTERRUPTS;
}

void begin_serial() {
  constexpr uint32_t DIVISOR = (F_CPU / 4 / RSTLOOP_BAUD + 1) / 2;
  static_assert(DIVISOR >= 1 && DIVISOR <= 4096, "RSTLOOP_BAUD is out of the UART's range");
  UCSR0A = _BV(U2X0);
  UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
  UBRR0 = DIVISOR - 1;
  UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
}

// An interrupt after 16 ms, and never a reset: a Nano's old bootloader hangs after one of those.
void begin_watchdog() {
  ATOMIC_BLOCK(ATOMIC_FORCEON) {
    wdt_reset();
    MCUSR = 0;
    WDTCSR = _BV(WDCE) | _BV(WDE);
    WDTCSR = _BV(WDIE);
  }
}

}  // namespace

const Abilities ABILITIES = {NAME, 1000, 1000000, 250, 62500};

void begin() {
  set_pwm_hz(20000);
  IN1_AND_IN2.make_output();
  ENABLE.make_output();
  TICK.make_output();
  stop_clock();

  STOP.set(true);
  ENCODER.set(true);
  __builtin_avr_delay_cycles(F_CPU / 1000);  // for the pull-ups to charge the wires
  begin_encoder();
  ADMUX = _BV(REFS0);  // A0, against the 5 V supply

  begin_serial();
  begin_watchdog();
  set_sleep_mode(SLEEP_MODE_IDLE);
  sleep_enable();
}

void rest() {
  wdt_reset();
  transmit();
  if (!to_send.empty()) return;
  cli();
  const bool busy = tick_waits || hung || !received.empty();
  if (!busy) {
    sei();  // takes effect after the next instruction, so no wake-up is missed
    sleep_cpu();
  }
  sei();
}

bool receive(uint8_t& byte) {
  if (received.empty()) return false;
  byte = received.pop();
  return true;
}

void send(const uint8_t* data, uint8_t size) {
  if (size > to_send.room()) return;
  while (size--) {
    to_send.push(*data++);
    transmit();
  }
}

uint32_t set_period_ns(uint32_t period_ns) {
  constexpr uint32_t NS_PER_COUNT = 1000 * US_PER_COUNT;
  period_counts = (period_ns + NS_PER_COUNT / 2) / NS_PER_COUNT;
  laps = period_counts / LAP;
  first_lap = LAP + period_counts % LAP;
  return period_counts * NS_PER_COUNT;
}

// Mode 8 counts up and down. It has half the steps of fast PWM, but its 0% and 100% are clean.
uint16_t set_pwm_hz(uint16_t hz) {
  const uint16_t steps = (F_CPU / 2 + hz / 2) / hz;
  switch_off({0, 0, false});
  ATOMIC_BLOCK(ATOMIC_FORCEON) {
    TCCR1B = 0;
    TCCR1A = _BV(COM1A1) | _BV(COM1B1);
    TCCR1C = _BV(FOC1A) | _BV(FOC1B);  // both pins low
    OCR1A = 0;                         // outside a PWM mode, these bypass the buffers
    OCR1B = 0;
    TCNT1 = 0;
    TCCR1B = _BV(WGM13);
    ICR1 = steps;
    TCCR1B = _BV(WGM13) | _BV(CS10);
  }
  return steps;
}

// The converter is off between ticks, or going to sleep could start it at the wrong moment. From
// off, it takes its sample 54 µs after the tick, and is done in 100 µs.
void set_sensor(wire::Sensor sensor) {
  constexpr uint8_t START_AT_250_KHZ = _BV(ADEN) | _BV(ADSC) | _BV(ADPS2) | _BV(ADPS1);
  adc_at_tick = sensor == wire::Sensor::ANALOG ? START_AT_250_KHZ : 0;
  ADCSRA = 0;
}

void start_clock() {
  ATOMIC_BLOCK(ATOMIC_FORCEON) {
    if (!EIMSK) begin_encoder();
    encoder.miscounted = false;
    laps_left = laps;
    TIMSK0 = 0;
    TCCR2A = _BV(WGM21);
    TCNT2 = 0;
    GTCCR = _BV(PSRASY);
    TCCR2B = _BV(CS21) | _BV(CS20);
    OCR2A = first_lap - 1;
    TIFR2 = _BV(OCF2A);
    TIMSK2 = _BV(OCIE2A);
  }
}

void stop_clock() {
  ATOMIC_BLOCK(ATOMIC_FORCEON) {
    TIMSK2 = 0;
    TCCR2B = 0;
    TIFR2 = _BV(OCF2A);
    TIMSK0 = _BV(TOIE0);  // with no laps, Arduino's millisecond interrupt wakes the main loop
    ticks_waiting = 0;
    tick_waits = false;
  }
}

bool take_reading(Reading& reading) {
  if (!tick_waits || (ADCSRA & _BV(ADSC))) return false;
  ATOMIC_BLOCK(ATOMIC_FORCEON) {
    reading = {latched_counts, ticks_waiting, encoder.miscounted};
    encoder.miscounted = false;
    ticks_waiting = 0;
    tick_waits = false;
  }
  if (adc_at_tick) {
    reading = {ADC, reading.ticks, false};
    ADCSRA = 0;
  }
  return true;
}

uint32_t us_since_reading() {
  uint16_t ticks, left;
  uint8_t count;
  bool lap_ended;
  ATOMIC_BLOCK(ATOMIC_FORCEON) {
    ticks = ticks_waiting;
    left = laps_left;
    count = TCNT2;
    lap_ended = (TIFR2 & _BV(OCF2A)) && count < LAP / 2;  // and its handler has yet to run
  }
  if (lap_ended) --left;
  uint32_t counts = left == laps ? count : period_counts - uint32_t(left) * LAP + count;
  while (ticks--) counts += period_counts;
  return counts * US_PER_COUNT;
}

bool stage(const Pins& pins) {
  bool in_time;
  ATOMIC_BLOCK(ATOMIC_FORCEON) {
    in_time = !tick_waits && !hung;
    if (in_time) staged = pins;
  }
  return in_time;
}

void apply_staged() {
  ATOMIC_BLOCK(ATOMIC_FORCEON) { apply(); }
}

void switch_off(const Pins& pins) {
  ATOMIC_BLOCK(ATOMIC_FORCEON) {
    staged = off = pins;
    apply();
  }
}

bool take_hang() {
  if (!hung && EIMSK) return false;
  hung = false;
  return true;
}

// The switch is closed at rest, so a cut wire stops the motor too.
bool stop_pressed() { return STOP.is_high(); }

ISR(TIMER2_COMPA_vect) {
  if (--laps_left != 0) {
    OCR2A = LAP - 1;
    return;
  }
  if (tick_waits) declare_hang();  // a whole period was not enough to take the last reading
  latched_counts = encoder.counts;
  ADCSRA = adc_at_tick;
  apply();
  TICK.toggle();
  OCR2A = first_lap - 1;
  laps_left = laps;
  ++ticks_waiting;
  tick_waits = true;
}

ISR(ENCODER_A_vect) {
  encoder.update(encoder_levels());
  // This interrupt outranks all others. Edges that never let up would starve the clock and both
  // watchdogs, with the motor running. So once a lap is long overdue, give up until the next start.
  if ((TIFR2 & _BV(OCF2A)) && TCNT2 > LAP / 2) EIMSK = 0;
}

ISR(ENCODER_B_vect, ISR_ALIASOF(ENCODER_A_vect));

ISR(USART_RX_vect) { received.push(uint8_t(UDR0)); }

ISR(WDT_vect) {
  declare_hang();
  apply();
}

}  // namespace board

#endif  // __AVR__
