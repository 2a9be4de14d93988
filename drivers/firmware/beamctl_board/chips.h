// Each chip's word: its length, bit order and polarity.
#pragma once
#include <stdint.h>

enum Polarity { ACTIVE_HIGH, ACTIVE_LOW };
enum Order { HIGH_BIT_FIRST, LOW_BIT_FIRST };
enum Bus {
  OWN_LATCH,  // one latch pin for each chip
  ADDRESSED,  // one latch pin, and the word says which chip takes it
  CHAINED,    // one latch pin, and each chip passes the bits on to the next
};

struct Chip {
  uint8_t codeBits;
  uint8_t wordBits;
  Order order;
  Polarity polarity;
  Bus bus;
};

constexpr Chip PE4312 = {6, 6, HIGH_BIT_FIRST, ACTIVE_HIGH, OWN_LATCH};
constexpr Chip PE43711 = {7, 8, LOW_BIT_FIRST, ACTIVE_HIGH, OWN_LATCH};
constexpr Chip HMC624A = {6, 6, HIGH_BIT_FIRST, ACTIVE_LOW, OWN_LATCH};
constexpr Chip PE44820 = {8, 13, LOW_BIT_FIRST, ACTIVE_HIGH, ADDRESSED};
constexpr Chip MAPS_010164 = {6, 6, HIGH_BIT_FIRST, ACTIVE_HIGH, CHAINED};

// One 74HC595 for each channel, with the code's lowest bit on QA.
constexpr Chip shiftRegisters(uint8_t bits, Polarity polarity) {
  return {bits, 8, HIGH_BIT_FIRST, polarity, CHAINED};
}

inline uint8_t highestCode(const Chip &chip) { return (1u << chip.codeBits) - 1; }

inline uint16_t wordFor(const Chip &chip, uint8_t code, uint8_t channel) {
  uint16_t value = chip.polarity == ACTIVE_LOW ? highestCode(chip) - code : code;
  if (chip.bus == ADDRESSED) {
    // The PE44820's OPT bit copies the 90 degree bit, and the address follows it.
    value |= (code >> 6 & 1) << 8 | channel << 9;
  }
  return value;
}
