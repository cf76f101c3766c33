// An Uno under simavr, for firmware_board.py to load with ctypes. Times are in CPU cycles.

#include <stdlib.h>
#include <string.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_extint.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>

enum { PIND = 0x29, DDRD = 0x2A, PORTD = 0x2B, MCUSR = 0x54, UCSR0A = 0xC0, UBRR0 = 0xC4 };
enum { STOP_BIT = 2, POWER_BIT = 7, EXTRF = 2, U2X0 = 2 };
enum { TRAP = 0x6000, BOOT_LOADER = 0x7800, LOG = 16384 };

// Python mirrors this part.
typedef struct {
    uint64_t cycle, asleep, fell_at, rises, resets, boot_loader_bytes, bit_cycles;
    uint64_t sent, sent_at[LOG], sent_byte[LOG];
    uint64_t scans, scan_at[LOG];  // the start of each conversion of A0
    uint64_t powered;
} Probes;

typedef struct {
    Probes probes;
    avr_t *avr;
    avr_uart_t *uart;
    int stop_open;
} Board;

static void never_wait(avr_t *avr, avr_cycle_count_t cycles) {}

static void quiet(avr_t *avr, const int level, const char *format, va_list arguments) {}

// Keeps a sleeping CPU from skipping past the end of a run.
static avr_cycle_count_t fence(avr_t *avr, avr_cycle_count_t when, void *board) {
    return avr->cycle + 1;
}

static void on_byte(avr_irq_t *irq, uint32_t byte, void *board) {
    Probes *probes = board;
    probes->sent_at[probes->sent % LOG] = probes->cycle;
    probes->sent_byte[probes->sent++ % LOG] = byte;
}

static void on_conversion(avr_irq_t *irq, uint32_t value, void *board) {
    Probes *probes = board;
    union { avr_adc_mux_t mux; uint32_t value; } input = {.value = value};
    if (input.mux.src == 0) probes->scan_at[probes->scans++ % LOG] = probes->cycle;
}

void board_stop(Board *board, int open) {
    avr_t *avr = board->avr;
    avr_ioport_external_t level = {.name = 'D', .mask = 1 << STOP_BIT, .value = open << STOP_BIT};
    board->stop_open = open;
    avr_extint_set_strict_lvl_trig(avr, 0, 0);  // or simavr polls a low pin on every cycle
    avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('D'), &level);
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), STOP_BIT), open);
    avr->data[PIND] = (avr->data[PIND] & ~(1 << STOP_BIT)) | open << STOP_BIT;
}

static void probe_power(Board *board) {
    Probes *probes = &board->probes;
    uint64_t powered = (board->avr->data[PORTD] & board->avr->data[DDRD]) >> POWER_BIT;
    probes->rises += powered > probes->powered;
    if (powered < probes->powered) probes->fell_at = probes->cycle;
    probes->powered = powered;
}

Board *board_open(uint8_t *flash, uint32_t size, uint32_t reset_address) {
    Board *board = calloc(1, sizeof *board);
    avr_global_logger_set(quiet);
    avr_t *avr = board->avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->frequency = 16000000;
    avr->vcc = avr->avcc = 5000;
    avr->sleep = never_wait;
    avr_loadcode(avr, flash, size, 0);
    avr->codeend = avr->flashend;
    avr->pc = avr->reset_pc = reset_address;
    for (avr_io_t *io = avr->io_port; io; io = io->next) {
        if (!strcmp(io->kind, "uart")) board->uart = (avr_uart_t *)io;
    }
    board->uart->flags = 0;
    avr_irq_register_notify(board->uart->io.irq + UART_IRQ_OUTPUT, on_byte, board);
    avr_irq_register_notify(
        avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_conversion, board);
    board_stop(board, 0);
    return board;
}

void board_close(Board *board) {
    avr_terminate(board->avr);
    free(board);
}

// False if the CPU has crashed.
int board_run(Board *board, uint64_t until) {
    avr_t *avr = board->avr;
    Probes *probes = &board->probes;
    for (int fenced = 0; probes->cycle < until;) {
        if (!fenced++) avr_cycle_timer_register(avr, until - probes->cycle, fence, board);
        // simavr counts a parity bit that 8N1 does not have.
        probes->bit_cycles = (avr->data[UCSR0A] & U2X0 ? 8 : 16) * (avr->data[UBRR0] + 1);
        board->uart->cycles_per_byte = 10 * probes->bit_cycles;

        avr_cycle_count_t before = avr->cycle;
        avr_flashaddr_t from = avr->pc;
        int state = avr_run(avr);
        if (state == cpu_Crashed || state == cpu_Done) return 0;
        uint64_t spent = avr->cycle > before ? avr->cycle - before : 0;
        probes->cycle += spent;
        if (spent > 5) probes->asleep += spent;  // no instruction takes that long
        if (avr->pc == avr->reset_pc && from != avr->pc) {
            probes->resets++;
            board_stop(board, board->stop_open);
            fenced = 0;
        }
        probe_power(board);
    }
    return 1;
}

void board_receive(Board *board, uint8_t byte) {
    if (board->avr->pc >= BOOT_LOADER) board->probes.boot_loader_bytes++;
    avr_raise_irq(board->uart->io.irq + UART_IRQ_INPUT, byte);
}

void board_analog(Board *board, int pin, uint32_t millivolts) {
    avr_raise_irq(avr_io_getirq(board->avr, AVR_IOCTL_ADC_GETIRQ, pin), millivolts);
}

// By the reset pin, as when the port is opened.
void board_reset(Board *board) {
    avr_reset(board->avr);
    board->avr->data[MCUSR] = EXTRF;
    board_stop(board, board->stop_open);
    probe_power(board);
}

// Sends the main loop, from its next sleep, into an endless loop in unused flash.
void board_hang(Board *board, int interrupts) {
    static const uint8_t cli_then_spin[] = {0xF8, 0x94, 0xFF, 0xCF};
    avr_t *avr = board->avr;
    while (avr->state != cpu_Sleeping && board_run(board, board->probes.cycle + 1)) {}
    memcpy(avr->flash + TRAP, cli_then_spin, sizeof cli_then_spin);
    avr->pc = TRAP + (interrupts ? 2 : 0);
    avr->state = cpu_Running;
}

void board_poke(Board *board, uint32_t address, const uint8_t *bytes, uint32_t size) {
    memcpy(board->avr->data + address, bytes, size);
}
