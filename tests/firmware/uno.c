// An Arduino Uno in simavr: uno FIRMWARE BOOT_MS
//
// Prints its pseudo-terminal, then "<pin> <level>" for each edge. With BOOT_MS above 0, opening
// the port resets it, and it is deaf for that long, as under a real bootloader.
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <pty.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static int port, has_room = 1;

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  char byte = value;
  fflush(stdout);
  if (write(port, &byte, 1) < 0) return;
}

static void on_flow(avr_irq_t *irq, uint32_t value, void *room) { has_room = room != NULL; }

static void on_edge(avr_irq_t *irq, uint32_t level, void *pin) {
  printf("%d %u\n", (int)(intptr_t)pin, level & 1);
}

static avr_irq_t *uart(avr_t *avr, int line) {
  return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), line);
}

static void no_console(avr_t *avr) {
  uint32_t flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
}

int main(int argc, char **argv) {
  static elf_firmware_t firmware;
  if (argc != 3 || elf_read_firmware(argv[1], &firmware)) return 2;
  const int boot_ms = atoi(argv[2]);
  avr_t *avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  firmware.frequency = 16000000;
  avr_load_firmware(avr, &firmware);
  no_console(avr);
  avr_irq_register_notify(uart(avr, UART_IRQ_OUTPUT), on_byte, NULL);
  avr_irq_register_notify(uart(avr, UART_IRQ_OUT_XON), on_flow, avr);
  avr_irq_register_notify(uart(avr, UART_IRQ_OUT_XOFF), on_flow, NULL);
  for (intptr_t pin = 2; pin < 20; pin++) {
    const char bank = pin < 8 ? 'D' : pin < 14 ? 'B' : 'C';
    const int bit = pin < 8 ? pin : pin < 14 ? pin - 8 : pin - 14;
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(bank), bit), on_edge, (void *)pin);
  }

  int outside, was_open = 0;
  struct termios raw = {0};
  cfmakeraw(&raw);
  raw.c_cflag |= CREAD;
  cfsetspeed(&raw, B115200);
  if (openpty(&port, &outside, NULL, &raw, NULL)) return 2;
  fcntl(port, F_SETFL, O_NONBLOCK);
  printf("port %s\n", ttyname(outside));
  close(outside);

  for (const pid_t parent = getppid(); getppid() == parent;) {
    for (int step = 0; step < 2000; step++) {
      if (avr_run(avr) == cpu_Crashed) return 1;
    }
    fflush(stdout);
    struct pollfd state = {port, POLLIN, 0};
    poll(&state, 1, 0);
    const int is_open = !(state.revents & POLLHUP);
    unsigned char byte;
    if (is_open && !was_open && boot_ms) {
      usleep(1000 * boot_ms);
      while (read(port, &byte, 1) == 1) continue;
      avr_reset(avr);
      no_console(avr);
    }
    was_open = is_open;
    if (has_room && read(port, &byte, 1) == 1) avr_raise_irq(uart(avr, UART_IRQ_INPUT), byte);
  }
}
