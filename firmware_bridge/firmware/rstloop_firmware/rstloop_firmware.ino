// rstloop's firmware: it samples a sensor and drives a motor for a controller on the host.
// There is nothing to edit here. The rig file chooses the driver, the sensor and the period.
//
//   messages.h, frames.h   the wire protocol
//   device.h               its states
//   schedule.h             which command is due at which tick
//   drive.h, quadrature.h  the motor drivers and the encoder
//   board.h                what these need of a board; board_avr.cpp has the Uno, Nano and Mega

#include "board.h"
#include "device.h"

Device device;

void setup() {
  board::begin();
  device.boot();
}

void loop() { device.poll(); }
