// Counts the cycles of each step on an ATmega328P, while the law runs a rough motor through a move
// that saturates. It sends their mean and their maximum.

#include <avr/io.h>
#include <stdint.h>

#ifdef PID
// The usual float PID, with a filtered derivative on y and a clamped integral.
typedef struct {
  float integral, derivative, y;
} law_state;

static inline float clamp(float x) { return x < -12.0f ? -12.0f : x > 12.0f ? 12.0f : x; }

static inline float law_step(law_state *s, float uc, float y) {
  const float e = uc - y;
  s->integral = clamp(s->integral + 0.0123f * e);
  s->derivative = 0.61f * s->derivative - 4.7f * (y - s->y);
  s->y = y;
  return clamp(1.13f * e + s->integral + s->derivative);
}
#else
#include "law.h"
#endif

enum { TICKS = 1000 };
static law_state state;

static __attribute__((noinline)) float step(float uc, float y) { return law_step(&state, uc, y); }

static void send(uint16_t word) {
  for (uint8_t shift = 0; shift < 16; shift += 8) {
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = word >> shift;
  }
}

int main(void) {
  volatile float position = 0, speed = 0, u;
  uint32_t total = 0;
  uint16_t most = 0;
  UCSR0B = _BV(TXEN0);
  TCCR1B = _BV(CS10);
  for (uint16_t k = 0; k < TICKS; ++k) {
    const volatile float uc = k < TICKS / 2 ? 300.1f : 100.1f, y = SPEED ? speed : position;
    const uint16_t start = TCNT1;
    u = step(uc, y);
    const uint16_t cycles = TCNT1 - start;
    total += cycles;
    if (cycles > most) most = cycles;
    speed += 0.036f * (32 * u - speed);
    position += 0.002f * speed;
  }
  send(total / TICKS);
  send(most);
  for (;;) {
  }
}
