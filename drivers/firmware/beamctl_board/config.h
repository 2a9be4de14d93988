// What this board has. It is the only file to edit. docs/boards.md has the wiring.
#pragma once

// No commas in either. A station's `serial` is checked against the second.
#define BOARD_NAME "reference"
#define SERIAL_NUMBER "A1"
#define BAUD_RATE 115200

// Every chip shares these two.
#define DATA_PIN 11
#define CLOCK_PIN 13

// PE4312, PE43711 or HMC624A, with a latch pin for each channel, in channel order.
// Or shiftRegisters(bits, ACTIVE_HIGH or ACTIVE_LOW) for parallel parts, with one latch pin.
// An HMC472A is shiftRegisters(6, ACTIVE_LOW). A board with none has a count of 0.
#define ATTENUATOR_CHIP PE4312
#define ATTENUATOR_COUNT 9
#define ATTENUATOR_LATCH_PINS {2, 3, 4, 5, 6, 7, 8, 9, 10}

// PE44820 (up to 16, at addresses from 0), MAPS_010164 or shiftRegisters(...), with one latch pin.
#define PHASE_SHIFTER_CHIP MAPS_010164
#define PHASE_SHIFTER_COUNT 9
#define PHASE_SHIFTER_LATCH_PINS {12}
