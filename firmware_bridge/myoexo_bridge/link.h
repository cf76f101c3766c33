// Frames over the UART, as in protocol.py. Nothing here waits.
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define BAUD 500000UL
#define FRAME_OVERHEAD_BYTES 7  // kind, sequence number, CRC, COBS byte and delimiter
#define LONGEST_PAYLOAD 17

typedef struct {
    uint8_t kind;
    uint16_t sequence;
    uint8_t payload[4 + 2];  // a HELLO's, and the CRC behind it
    uint8_t payload_size;
} Command;

void link_start(void);
bool link_has_input(void);

// Takes one byte at most, so that a flood cannot hold the main loop. Null until a frame is whole.
const Command *link_receive(void);

// A frame that does not fit in the queue is dropped, and leaves a gap in the sequence numbers.
void link_send(uint8_t kind, const void *payload, uint8_t size);

// Ends whatever half frame or noise the host's decoder holds.
void link_delimit(void);
