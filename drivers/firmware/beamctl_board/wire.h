// The lines of the beamctl board protocol: hex digits and the checksum.
#pragma once
#include <Arduino.h>

// CRC-16/CCITT-FALSE, which starts at 0xFFFF.
inline uint16_t crcWith(uint16_t crc, uint8_t data) {
  crc ^= uint16_t(data) << 8;
  for (uint8_t i = 0; i < 8; i++) crc = crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1;
  return crc;
}

// Returns -1 unless there are that many upper-case hex digits.
inline int32_t readHex(const char *text, uint8_t digits) {
  int32_t value = 0;
  for (; digits; digits--, text++) {
    if (*text >= '0' && *text <= '9') value = value << 4 | (*text - '0');
    else if (*text >= 'A' && *text <= 'F') value = value << 4 | (*text - 'A' + 10);
    else return -1;
  }
  return value;
}

// One reply, which gets its checksum and line end when it goes out of scope.
class Reply : public Print {
 public:
  explicit Reply(uint8_t tag) {
    hex(tag);
    print(' ');
  }

  ~Reply() {
    const uint16_t sum = crc;
    print('*');
    hex(sum >> 8);
    hex(sum);
    print('\n');
  }

  size_t write(uint8_t data) override {
    crc = crcWith(crc, data);
    return Serial.write(data);
  }

  void hex(uint8_t value) {
    print("0123456789ABCDEF"[value >> 4]);
    print("0123456789ABCDEF"[value & 15]);
  }

  void codes(const uint8_t *values, uint8_t count) {
    print(count ? " " : " -");
    for (uint8_t n = 0; n < count; n++) hex(values[n]);
  }

 private:
  uint16_t crc = 0xFFFF;
};
