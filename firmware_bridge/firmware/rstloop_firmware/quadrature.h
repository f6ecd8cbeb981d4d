// Counts all four edges of a quadrature encoder. With A leading B, it counts up.
//
// This runs at every edge, and most of a handler's time goes on saving the registers that it uses.
// So the count is carried a byte at a time, which needs only one.
#pragma once

#include <stdint.h>

struct Quadrature {
  union {
    uint32_t counts;
    uint8_t bytes[4];
  };
  uint8_t levels;   // bit 0 is A, and bit 1 is B
  bool miscounted;  // both changed at once: an edge was missed, and its direction with it

  __attribute__((always_inline)) void update(uint8_t now) {
    const uint8_t before = levels;
    levels = now;
    if (before == now) return;
    if ((before ^ now) == 3) {
      miscounted = true;
    } else if (before & 2 ? !(now & 1) : now & 1) {
      // Forwards the levels go 00, 01, 11, 10: the new A always differs from the old B.
      if (++bytes[0] == 0 && ++bytes[1] == 0 && ++bytes[2] == 0) ++bytes[3];
    } else {
      if (--bytes[0] == 0xFF && --bytes[1] == 0xFF && --bytes[2] == 0xFF) --bytes[3];
    }
  }
};
