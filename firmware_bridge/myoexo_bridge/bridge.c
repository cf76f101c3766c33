// Samples the analog inputs, watches the stop button and guards the motor-power line.

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <stddef.h>
#include <string.h>
#include <util/atomic.h>

#include "link.h"

#if !defined(__AVR_ATmega328P__) || F_CPU != 16000000UL
#error "The bridge needs an ATmega328P at 16 MHz: choose Arduino Uno or Nano as the board."
#endif

#define VERSION 1
#define INPUTS 6
#define ADC_BITS 10
#define POWER_TIMEOUT_MS 50
#define READY_MS 20
#define SHORTEST_PERIOD_US 500
#define BYTE_BUDGET_US (10 * 1000000UL / BAUD * 5 / 4)  // samples may fill 80 % of the link

#define STOP_PIN _BV(PD2)
#define POWER_PIN _BV(PD7)  // not D13, which boot loaders blink

enum { HELLO = 0x01, ARM, HEARTBEAT, DISARM, INFO = 0x81, SAMPLE, READY };
enum { STOP_PRESSED = 1, POWERED = 2 };

// The AVR is little-endian and pads nothing, so these are the payloads as they stand.
typedef struct {
    uint8_t version, mask;
    uint16_t period_us;
} Hello;

typedef struct {
    Hello taken_up;
    uint8_t adc_bits, power_timeout_ms;
} Info;

typedef struct {
    uint32_t stamp_us;
    uint8_t flags;
    uint16_t counts[INPUTS];
} Sample;

_Static_assert(sizeof(Sample) <= LONGEST_PAYLOAD, "a sample must fit in a frame");

static volatile uint8_t unfed_ms, unannounced_ms = READY_MS;
static volatile bool stop_unreported;
static uint16_t host_sequence;

static volatile uint8_t pins[INPUTS], pin_count, converted;
static volatile uint16_t period_us, counts[INPUTS];
static volatile uint32_t clock_us;
static volatile bool between_scans, scan_done;

// One instruction, so it is safe in interrupts and outside them.
static inline void power_off(void) { PORTD &= ~POWER_PIN; }

static inline bool stop_open(void) { return PIND & STOP_PIN; }

// The hardware latches the edge, so the briefest opening gets here.
ISR(INT0_vect) {
    power_off();
    stop_unreported = true;
}

ISR(TIMER2_COMPA_vect) {
    if (unfed_ms < UINT8_MAX) unfed_ms++;
    if (unannounced_ms < UINT8_MAX) unannounced_ms++;
}

static inline void convert(uint8_t pin) {
    ADMUX = _BV(REFS0) | pin;
    ADCSRA |= _BV(ADSC);
}

// Timer 1 counts half microseconds. Firing twice a period lets it keep any 16-bit period exactly.
ISR(TIMER1_COMPA_vect) {
    between_scans = !between_scans;
    if (between_scans) return;
    convert(pins[0]);
    converted = 0;
    scan_done = false;
    clock_us += period_us;
}

ISR(ADC_vect) {
    uint8_t done = converted;
    if (done >= pin_count) return;  // left over from before a HELLO
    counts[done++] = ADC;
    converted = done;
    if (done < pin_count) {
        convert(pins[done]);
    } else {
        scan_done = true;
    }
}

static void start_sampling(Hello hello) {
    ATOMIC_BLOCK(ATOMIC_FORCEON) {
        TCCR1B = TIMSK1 = 0;
        converted = INPUTS;
        between_scans = scan_done = false;
    }
    uint8_t mask = hello.version == VERSION ? hello.mask & (_BV(INPUTS) - 1) : 0, count = 0;
    for (uint8_t pin = 0; pin < INPUTS; pin++) {
        if (mask & _BV(pin)) pins[count++] = pin;
    }
    uint16_t shortest_us =
        (FRAME_OVERHEAD_BYTES + offsetof(Sample, counts) + 2 * count) * BYTE_BUDGET_US;
    if (shortest_us < SHORTEST_PERIOD_US) shortest_us = SHORTEST_PERIOD_US;
    pin_count = count;
    period_us = hello.period_us < shortest_us ? shortest_us : hello.period_us;
    DIDR0 = mask;

    Info info = {{VERSION, mask, period_us}, ADC_BITS, POWER_TIMEOUT_MS};
    link_delimit();
    link_send(INFO, &info, sizeof info);
    if (!count) return;
    TCCR1B = _BV(WGM12);
    OCR1A = period_us - 1;
    TCNT1 = 0;
    TCCR1B = _BV(WGM12) | _BV(CS11);
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
}

static void obey(const Command *command) {
    uint8_t kind = command->kind;
    if (kind == HELLO && command->payload_size == sizeof(Hello)) {
        Hello hello;
        power_off();
        host_sequence = command->sequence;
        memcpy(&hello, command->payload, sizeof hello);
        start_sampling(hello);
        return;
    }
    if (command->payload_size || kind < ARM || kind > DISARM) return;
    if (kind == DISARM) power_off();
    if (!pin_count || (int16_t)(command->sequence - host_sequence) <= 0) return;
    host_sequence = command->sequence;
    if (kind == DISARM) return;
    unfed_ms = 0;
    // Atomic, or the button's interrupt could fall between the test and the switch, and be undone.
    ATOMIC_BLOCK(ATOMIC_FORCEON) {
        if (kind == ARM && !stop_open() && !stop_unreported) PORTD |= POWER_PIN;
    }
}

static void send_sample(void) {
    Sample sample;
    uint8_t count = pin_count;
    ATOMIC_BLOCK(ATOMIC_FORCEON) {
        if (!scan_done) return;
        scan_done = false;
        sample.stamp_us = clock_us;
        sample.flags = (stop_unreported || stop_open() ? STOP_PRESSED : 0) |
                       (PORTD & POWER_PIN ? POWERED : 0);
        stop_unreported = false;
    }
    // The next scan's first result is at least a conversion, 52 µs, away.
    for (uint8_t i = 0; i < count; i++) sample.counts[i] = counts[i];
    link_send(SAMPLE, &sample, offsetof(Sample, counts) + 2 * count);
}

static void start_hardware(void) {
    PORTD = STOP_PIN;  // its pull-up makes a broken wire read as a press
    DDRD = POWER_PIN;
    MCUSR = 0;
    wdt_enable(WDTO_15MS);

    EICRA = _BV(ISC01) | _BV(ISC00);
    TCCR1A = TCCR1B = 0;
    TCCR2A = _BV(WGM21);
    OCR2A = F_CPU / 64 / 1000 - 1;
    TCCR2B = _BV(CS22);
    TIMSK2 = _BV(OCIE2A);
    // A 250 kHz ADC clock. The slow first conversion is spent here.
    ADCSRA = _BV(ADEN) | _BV(ADIE) | _BV(ADPS2) | _BV(ADPS1);
    convert(0);
    link_start();
    set_sleep_mode(SLEEP_MODE_IDLE);
    sleep_enable();
    EIFR = _BV(INTF0);
    EIMSK = _BV(INT0);
    sei();
}

int main(void) {
    start_hardware();
    for (;;) {
        if (unfed_ms >= POWER_TIMEOUT_MS || stop_open()) power_off();
        wdt_reset();  // here alone: the watchdog vouches for the line above

        const Command *command = link_receive();
        if (command) obey(command);
        if (scan_done) send_sample();
        if (!pin_count && unannounced_ms >= READY_MS) {
            unannounced_ms = 0;
            link_delimit();
            link_send(READY, NULL, 0);
        }

        cli();
        if (scan_done || link_has_input()) {
            sei();
        } else {
            sei();  // takes effect after the next instruction, so no wake-up is missed
            sleep_cpu();
        }
    }
}
