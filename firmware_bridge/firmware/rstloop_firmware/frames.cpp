#include "frames.h"

#ifdef __AVR__
#include <avr/pgmspace.h>
#else  // elsewhere, constants stay in flash without being asked
#define PROGMEM
#define pgm_read_dword(address) (*(address))
#endif

namespace wire {
namespace {

constexpr uint8_t CRC_BYTES = 4;
constexpr uint8_t OVERHEAD = 2 + CRC_BYTES;  // with COBS's first code, and the kind

constexpr uint32_t crc_of(uint32_t value, uint8_t bits = 8) {
  return bits == 0 ? value : crc_of((value >> 1) ^ (value & 1 ? 0xEDB88320 : 0), bits - 1);
}

// A table of whole bytes, because an AVR shifts by 8 for free and by anything else slowly.
#define CRC_4(n) crc_of(n), crc_of(n + 1), crc_of(n + 2), crc_of(n + 3)
#define CRC_16(n) CRC_4(n), CRC_4(n + 4), CRC_4(n + 8), CRC_4(n + 12)
#define CRC_64(n) CRC_16(n), CRC_16(n + 16), CRC_16(n + 32), CRC_16(n + 48)
constexpr uint32_t CRC_TABLE[256] PROGMEM = {CRC_64(0), CRC_64(64), CRC_64(128), CRC_64(192)};

}  // namespace

uint32_t crc32(const uint8_t* data, uint8_t size) {
  uint32_t crc = 0xFFFFFFFF;
  while (size--) crc = pgm_read_dword(&CRC_TABLE[uint8_t(crc ^ *data++)]) ^ (crc >> 8);
  return ~crc;
}

void Frame::encode(uint8_t kind, const void* fields, uint8_t field_bytes) {
  bytes_[1] = kind;
  memcpy(bytes_ + 2, fields, field_bytes);
  const uint32_t crc = crc32(bytes_ + 1, 1 + field_bytes);
  memcpy(bytes_ + 2 + field_bytes, &crc, CRC_BYTES);
  size_ = field_bytes + OVERHEAD + 1;
  bytes_[0] = bytes_[size_ - 1] = 0;

  // COBS, in place: each zero but the last becomes the distance to the next.
  uint8_t distance = 1;
  for (uint8_t* at = bytes_ + size_ - 1; at != bytes_; ++distance) {
    if (*--at == 0) {
      *at = distance;
      distance = 0;
    }
  }
}

Decoder::Result Decoder::feed(uint8_t byte) {
  if (byte != 0) {
    if (size_ < MAX_FRAME) bytes_[size_] = byte;
    if (size_ <= MAX_FRAME) ++size_;
    return NOTHING;
  }
  const uint8_t size = size_;
  size_ = 0;
  if (size == 0) return NOTHING;
  return unstuff_and_check(size) ? GOOD : BAD;
}

bool Decoder::unstuff_and_check(uint8_t size) {
  if (size < OVERHEAD || size > MAX_FRAME) return false;
  for (uint8_t at = 0; at < size;) {
    const uint8_t distance = bytes_[at];
    if (distance > size - at) return false;
    bytes_[at] = 0;
    at += distance;
  }
  field_bytes_ = size - OVERHEAD;
  uint32_t crc;
  memcpy(&crc, bytes_ + size - CRC_BYTES, CRC_BYTES);
  return crc == crc32(bytes_ + 1, 1 + field_bytes_);
}

}  // namespace wire
