// Counts all four edges of a quadrature encoder. With A leading B, it counts up.
#pragma once

#include <stdint.h>

struct Quadrature {
  uint32_t counts;
  uint8_t levels;   // bit 0 is A, and bit 1 is B
  bool miscounted;  // both changed at once: an edge was missed, and its direction with it

  __attribute__((always_inline)) void update(uint8_t now) {
    const uint8_t before = levels;
    const uint8_t changed = before ^ now;
    levels = now;
    if (changed == 3) {
      miscounted = true;
    } else if (changed != 0) {
      // Forwards the levels go 00, 01, 11, 10: the new A always differs from the old B.
      if ((now ^ (before >> 1)) & 1) {
        ++counts;
      } else {
        --counts;
      }
    }
  }
};
