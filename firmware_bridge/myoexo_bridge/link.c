#include "link.h"

#include <avr/interrupt.h>
#include <avr/io.h>
#include <stddef.h>
#include <string.h>
#include <util/crc16.h>

#define HEAD_BYTES 3
#define CRC_BYTES 2

// 256 bytes each, so that the indices wrap by themselves.
static volatile uint8_t received[256], received_in, received_out;
static volatile uint8_t queued[256], queued_in, queued_out;
static uint16_t sequence;

ISR(USART_RX_vect) {
    uint8_t byte = UDR0, next = received_in + 1;
    if (next != received_out) {
        received[received_in] = byte;
        received_in = next;
    }
}

ISR(USART_UDRE_vect) {
    if (queued_out != queued_in) UDR0 = queued[queued_out++];
    if (queued_out == queued_in) UCSR0B &= ~_BV(UDRIE0);
}

void link_start(void) {
    UCSR0A = 0;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = F_CPU / 16 / BAUD - 1;
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);
}

bool link_has_input(void) { return received_in != received_out; }

static uint16_t crc(const uint8_t *bytes, uint8_t size) {
    uint16_t sum = 0xFFFF;
    while (size--) sum = _crc_xmodem_update(sum, *bytes++);
    return sum;
}

const Command *link_receive(void) {
    static Command command;
    static uint8_t size, block_left;
    static bool begun, too_long;
    uint8_t *body = (uint8_t *)&command;

    if (!link_has_input()) return NULL;
    uint8_t byte = received[received_out];
    received_out++;

    if (byte == 0) {
        bool whole = !too_long && !block_left && size >= HEAD_BYTES + CRC_BYTES && !crc(body, size);
        command.payload_size = size - HEAD_BYTES - CRC_BYTES;
        size = block_left = 0;
        begun = too_long = false;
        return whole ? &command : NULL;
    }
    if (block_left) {
        block_left--;
    } else {  // a COBS code, which stands for a zero unless it is the frame's first
        block_left = byte - 1;
        byte = 0;
        if (!begun) {
            begun = true;
            return NULL;
        }
    }
    if (size < offsetof(Command, payload_size)) {
        body[size++] = byte;
    } else {
        too_long = true;
    }
    return NULL;
}

static uint8_t room(void) { return queued_out - queued_in - 1; }

static void delimit_at(uint8_t end) {
    queued[end] = 0;
    queued_in = end + 1;
    UCSR0B |= _BV(UDRIE0);
}

void link_delimit(void) {
    if (room()) delimit_at(queued_in);
}

void link_send(uint8_t kind, const void *payload, uint8_t size) {
    sequence++;
    if (room() < size + FRAME_OVERHEAD_BYTES) return;

    uint8_t body[HEAD_BYTES + LONGEST_PAYLOAD + CRC_BYTES];
    body[0] = kind;
    memcpy(body + 1, &sequence, sizeof sequence);
    if (size) memcpy(body + HEAD_BYTES, payload, size);
    size += HEAD_BYTES;
    uint16_t sum = crc(body, size);
    body[size++] = sum >> 8;
    body[size++] = sum;

    uint8_t code_at = queued_in, at = code_at + 1;
    for (uint8_t i = 0; i < size; i++, at++) {
        if (body[i]) {
            queued[at] = body[i];
        } else {
            queued[code_at] = at - code_at;
            code_at = at;
        }
    }
    queued[code_at] = at - code_at;
    delimit_at(at);
}
