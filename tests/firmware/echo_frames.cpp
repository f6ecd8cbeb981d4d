// The firmware's codec, compiled for this computer. Each line in is a stream of bytes in hex.
// Each line out has a word for each frame in it: "bad", or the message's name, its fields and the
// frame that it encodes to again.

#include <iostream>
#include <string>

#include "frames.h"

using namespace wire;

template <class... Fields>
static void print(const char* name, Fields... fields) {
  std::cout << name;
  ((std::cout << ',' << static_cast<long long>(fields)), ...);
}

static void print_hex(const void* data, size_t size) {
  std::cout << ',';
  for (const uint8_t byte : std::string(static_cast<const char*>(data), size)) {
    std::cout << "0123456789abcdef"[byte >> 4] << "0123456789abcdef"[byte & 15];
  }
}

static void describe(Hello m) { print("Hello", m.version); }
static void describe(Arm) { print("Arm"); }
static void describe(Disarm) { print("Disarm"); }
static void describe(Command m) { print("Command", m.tick, m.duty); }
static void describe(Configured m) { print("Configured", m.verdict, m.period_ns, m.pwm_steps); }

static void describe(Configure m) {
  print("Configure", m.period_ns, m.watchdog_ticks, m.io_delay, m.channels, m.sensor, m.driver,
        m.options, m.pwm_hz);
}

static void describe(Sample m) {
  print("Sample", m.tick, int32_t(m.counts), m.duty, m.latency_us, m.status);
}

static void describe(Identity m) {
  print("Identity", m.version, m.traits, m.channels, m.queue_depth, m.min_period_us,
        m.max_period_us);
  print_hex(m.board, sizeof m.board);
}

template <class Message>
static bool echo(const Decoder& decoder) {
  Message message{};
  if (!decoder.read(message)) return false;
  describe(message);
  const Frame frame(message);
  print_hex(frame.data(), frame.size());
  return true;
}

template <class... Messages>
static bool echo_any(const Decoder& decoder) {
  return (echo<Messages>(decoder) || ...);
}

int main() {
  for (std::string line; std::getline(std::cin, line); std::cout << std::endl) {
    Decoder decoder;
    for (size_t at = 0; at < line.size(); at += 2) {
      const Decoder::Result result = decoder.feed(std::stoi(line.substr(at, 2), nullptr, 16));
      if (result == Decoder::NOTHING) continue;
      const bool known =
          result == Decoder::GOOD &&
          echo_any<Hello, Configure, Arm, Disarm, Command, Identity, Configured, Sample>(decoder);
      std::cout << (known ? " " : "bad ");
    }
  }
}
