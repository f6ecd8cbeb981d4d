// From a signed duty to the pins of each motor driver.
//
// Between pulses every driver brakes, which makes the mean voltage proportional to the duty.
//
//   driver            forwards    backwards   brake   coast
//                     in1  in2    in1  in2    both    both, and enable low
//   PWM and DIR        d    0      d    1      0       0
//   L298N              d    0      0    d      0       0
//   TB6612, DRV8871    1   1−d    1−d   1      1       0
#pragma once

#include "board.h"

class Drive {
 public:
  Drive() = default;
  Drive(const wire::AxisSetup& setup, uint16_t steps)
      : driver_(setup.driver), options_(setup.options), steps_(steps) {}

  board::Pins off() const {
    return options_ & wire::COAST_ON_STOP ? board::Pins{0, 0, false} : at(0);
  }

  board::Pins at(int16_t duty) const {
    if (options_ & wire::INVERT_MOTOR) duty = -duty;
    const uint16_t on = nearest_steps(duty < 0 ? -duty : duty);
    const uint16_t forwards = duty > 0 ? on : 0;
    const uint16_t backwards = duty < 0 ? on : 0;
    switch (driver_) {
      case wire::Driver::PWM_DIR:
        return {on, backwards ? steps_ : uint16_t(0), true};
      case wire::Driver::L298N:
        return {forwards, backwards, true};
      default:
        return {uint16_t(steps_ - backwards), uint16_t(steps_ - forwards), true};
    }
  }

 private:
  // magnitude · steps / 32767, with no division: stretch it to 16 bits, and round those off.
  uint16_t nearest_steps(uint16_t magnitude) const {
    const uint16_t share = (magnitude << 1) | (magnitude >> 14);
    return (uint32_t(share) * steps_ + 0x8000) >> 16;
  }

  wire::Driver driver_ = wire::Driver::PWM_DIR;
  uint8_t options_ = 0;
  uint16_t steps_ = 0;
};
