// Framing: COBS( kind | fields | CRC-32 ) | 0x00.
#pragma once

#include <string.h>

#include "messages.h"

namespace wire {

constexpr uint8_t MAX_FRAME = 40;  // bytes before the zero

uint32_t crc32(const uint8_t* data, uint8_t size);

// One frame to send, with its closing zero.
class Frame {
 public:
  template <class Message>
  explicit Frame(const Message& message, uint8_t channels = 1) {
    static_assert(size_of<Message>(MAX_CHANNELS) + 6 <= MAX_FRAME, "too long for a frame");
    encode(Message::KIND, &message, size_of<Message>(channels));
  }

  const uint8_t* data() const { return bytes_; }
  uint8_t size() const { return size_; }

 private:
  void encode(uint8_t kind, const void* fields, uint8_t field_bytes);

  uint8_t bytes_[MAX_FRAME + 1];
  uint8_t size_;
};

// Finds the frames in a stream of bytes, among any garbage.
class Decoder {
 public:
  enum Result : uint8_t { NOTHING, GOOD, BAD };

  Result feed(uint8_t byte);

  // Straight after GOOD: fill `message`, if the frame has that kind and one of its lengths.
  // It returns the number of axes that the length shows, or 0.
  template <class Message>
  uint8_t read(Message& message) const {
    if (bytes_[1] != Message::KIND) return 0;
    for (uint8_t channels = 1; channels <= MAX_CHANNELS; ++channels) {
      if (field_bytes_ != size_of<Message>(channels)) continue;
      memcpy(&message, bytes_ + 2, field_bytes_);
      return channels;
    }
    return 0;
  }

 private:
  bool unstuff_and_check(uint8_t size);

  uint8_t bytes_[MAX_FRAME];
  uint8_t size_ = 0;  // stops at MAX_FRAME + 1, which means too long
  uint8_t field_bytes_ = 0;
};

}  // namespace wire
