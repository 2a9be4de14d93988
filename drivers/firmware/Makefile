# Builds the sketch for an Arduino Uno with Debian's gcc-avr, avr-libc and arduino-core-avr.
# The Arduino IDE opens beamctl_board/ as it is.
SKETCH ?= beamctl_board
BUILD ?= build
CORE_BUILD ?= $(BUILD)/core
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
PORT ?= /dev/ttyACM0

CORE := $(ARDUINO)/cores/arduino
OBJECTS := $(patsubst %,$(CORE_BUILD)/%.o,hooks.c wiring.c wiring_digital.c abi.cpp main.cpp \
	HardwareSerial.cpp HardwareSerial0.cpp Print.cpp)
# Debian's core does not compile without DECIMAL_DIG.
FLAGS := -mmcu=atmega328p -DF_CPU=16000000L -DDECIMAL_DIG=__DECIMAL_DIG__ -Os \
	-ffunction-sections -fdata-sections -I$(CORE) -I$(ARDUINO)/variants/standard
CXX_FLAGS := $(FLAGS) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics

$(BUILD)/board.hex: $(BUILD)/board.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/board.elf: $(wildcard $(SKETCH)/*) $(OBJECTS)
	@mkdir -p $(@D)
	avr-g++ $(CXX_FLAGS) -Wall -Werror -Wl,--gc-sections -o $@ \
		-x c++ $(SKETCH)/beamctl_board.ino -x none $(OBJECTS)

$(CORE_BUILD)/%.c.o: $(CORE)/%.c
	@mkdir -p $(@D)
	avr-gcc $(FLAGS) -c -o $@ $<

$(CORE_BUILD)/%.cpp.o: $(CORE)/%.cpp
	@mkdir -p $(@D)
	avr-g++ $(CXX_FLAGS) -c -o $@ $<

.PHONY: upload
upload: $(BUILD)/board.hex
	avrdude -p atmega328p -c arduino -P $(PORT) -U flash:w:$<:i
