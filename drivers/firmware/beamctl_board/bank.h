// All the chips of one kind, and getting codes into them.
#pragma once
#include <Arduino.h>

#include "chips.h"
#include "config.h"

template <uint8_t COUNT>
struct Bank {
  const Chip chip;
  const uint8_t *const latchPins;
  uint8_t staged[COUNT + 1];
  uint8_t applied[COUNT + 1];

  void begin(uint8_t code) {
    for (uint8_t n = 0; n < COUNT; n++) {
      pinMode(latchPin(n), OUTPUT);
      staged[n] = applied[n] = code;
    }
    write();
  }

  // Takes over only the staged codes that are higher.
  void raise() {
    for (uint8_t n = 0; n < COUNT; n++) applied[n] = max(applied[n], staged[n]);
    write();
  }

  void apply() {
    memcpy(applied, staged, COUNT);
    write();
  }

  uint8_t latchPin(uint8_t channel) const { return latchPins[chip.bus == OWN_LATCH ? channel : 0]; }

  // From the last channel down: in a chain, the first word travels furthest.
  void write() const {
    for (uint8_t n = COUNT; n-- > 0;) {
      shift(wordFor(chip, applied[n], n));
      if (chip.bus != CHAINED || n == 0) pulse(latchPin(n));
    }
  }

  void shift(uint16_t value) const {
    for (uint8_t i = 0; i < chip.wordBits; i++) {
      digitalWrite(DATA_PIN, value >> (chip.order == LOW_BIT_FIRST ? i : chip.wordBits - 1 - i) & 1);
      pulse(CLOCK_PIN);
    }
  }

  static void pulse(uint8_t pin) {
    digitalWrite(pin, HIGH);
    delayMicroseconds(1);
    digitalWrite(pin, LOW);
  }
};
