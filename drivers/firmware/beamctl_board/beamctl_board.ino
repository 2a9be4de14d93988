// Reference firmware for the beamctl board protocol. Choose the chips in config.h.
#include "bank.h"
#include "wire.h"

const uint8_t attenuatorPins[] = ATTENUATOR_LATCH_PINS;
const uint8_t shifterPins[] = PHASE_SHIFTER_LATCH_PINS;

constexpr bool fits(Chip chip, unsigned count, unsigned pins) {
  return count == 0 || (pins == (chip.bus == OWN_LATCH ? count : 1) &&
                        count <= (chip.bus == ADDRESSED ? 16 : 64) && chip.codeBits <= 8);
}
static_assert(fits(ATTENUATOR_CHIP, ATTENUATOR_COUNT, sizeof attenuatorPins),
              "config.h: the attenuators' count and latch pins do not suit their chip");
static_assert(fits(PHASE_SHIFTER_CHIP, PHASE_SHIFTER_COUNT, sizeof shifterPins),
              "config.h: the phase shifters' count and latch pins do not suit their chip");

Bank<ATTENUATOR_COUNT> attenuators = {ATTENUATOR_CHIP, attenuatorPins, {}, {}};
Bank<PHASE_SHIFTER_COUNT> shifters = {PHASE_SHIFTER_CHIP, shifterPins, {}, {}};

char line[24 + 2 * (ATTENUATOR_COUNT + PHASE_SHIFTER_COUNT)];
uint16_t length = 0;
bool overflowed = false;

// Reads " <codes>" and moves `text` past it. Returns false on wrong syntax.
bool readCodes(const char *&text, uint8_t *codes, uint8_t count) {
  if (*text++ != ' ') return false;
  if (count == 0) return *text++ == '-';
  for (uint8_t n = 0; n < count; n++, text += 2) {
    const int32_t code = readHex(text, 2);
    if (code < 0) return false;
    codes[n] = code;
  }
  return true;
}

bool inRange(const uint8_t *codes, uint8_t count, const Chip &chip) {
  for (uint8_t n = 0; n < count; n++) {
    if (codes[n] > highestCode(chip)) return false;
  }
  return true;
}

// Returns the error word, or nullptr. After an error nothing has changed.
const char *stage(const char *text) {
  uint8_t levels[ATTENUATOR_COUNT + 1], phases[PHASE_SHIFTER_COUNT + 1];
  if (!readCodes(text, levels, ATTENUATOR_COUNT) || !readCodes(text, phases, PHASE_SHIFTER_COUNT) ||
      *text) {
    return "SYNTAX";
  }
  if (!inRange(levels, ATTENUATOR_COUNT, attenuators.chip) ||
      !inRange(phases, PHASE_SHIFTER_COUNT, shifters.chip)) {
    return "RANGE";
  }
  memcpy(attenuators.staged, levels, ATTENUATOR_COUNT);
  memcpy(shifters.staged, phases, PHASE_SHIFTER_COUNT);
  return nullptr;
}

// The chips share a data line, so they change one after another. In this order no element is
// ever louder than in either beam.
void latch() {
  attenuators.raise();
  shifters.apply();
  attenuators.apply();
}

void refuse(uint8_t tag, const char *error) {
  Reply reply(tag);
  reply.print("ERR ");
  reply.print(error);
}

void obey(uint8_t tag, const char *command) {
  const bool loads = !strncmp(command, "LOAD ", 5), sets = !strncmp(command, "SET ", 4);
  const bool latches = !strcmp(command, "LATCH"), describes = !strcmp(command, "INFO");
  if (loads || sets) {
    if (const char *error = stage(strchr(command, ' '))) return refuse(tag, error);
  } else if (!latches && !describes && strcmp(command, "READ")) {
    return refuse(tag, "SYNTAX");
  }
  if (sets || latches) latch();

  Reply reply(tag);
  reply.print("OK");
  if (describes) {
    const uint8_t numbers[] = {ATTENUATOR_COUNT, attenuators.chip.codeBits, PHASE_SHIFTER_COUNT,
                               shifters.chip.codeBits};
    for (const uint8_t number : numbers) {
      reply.print(' ');
      reply.print(number);
    }
  } else if (!loads) {
    reply.codes(attenuators.applied, ATTENUATOR_COUNT);
    reply.codes(shifters.applied, PHASE_SHIFTER_COUNT);
  }
}

void answer() {
  if (!strcmp(line, "*IDN?")) {
    Serial.print("beamctl," BOARD_NAME "," SERIAL_NUMBER ",1\n");
    return;
  }
  const int32_t tag = readHex(line, 2);
  if (tag < 0 || line[2] != ' ') return refuse(0, "SYNTAX");
  if (overflowed) return refuse(tag, "SYNTAX");
  if (length < 8 || line[length - 5] != '*') return refuse(tag, "CRC");
  uint16_t crc = 0xFFFF;
  for (uint16_t n = 0; n < length - 5; n++) crc = crcWith(crc, line[n]);
  if (readHex(line + length - 4, 4) != crc) return refuse(tag, "CRC");
  line[length - 5] = '\0';
  obey(tag, line + 3);
}

void setup() {
  pinMode(DATA_PIN, OUTPUT);
  pinMode(CLOCK_PIN, OUTPUT);
  attenuators.begin(highestCode(attenuators.chip));
  shifters.begin(0);
  Serial.begin(BAUD_RATE);
}

void loop() {
  const int data = Serial.read();
  if (data == '\n' || data == '\r') {
    line[length] = '\0';
    if (length) answer();
    length = 0;
    overflowed = false;
  } else if (data >= 0 && length < sizeof line - 1) {
    line[length++] = data;
  } else if (data >= 0) {
    overflowed = true;
  }
}
