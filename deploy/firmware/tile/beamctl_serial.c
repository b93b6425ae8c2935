#include "beamctl_serial.h"

#include <string.h>

enum { END = 0xC0, ESC = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESC = 0xDD };
enum { IDENTIFY = 1, STAGE, COMMIT, APPLY, READ, REPLY = 0x80 };
enum { DONE, REFUSED };
enum { VERSION = 1, HEADER_BYTES = 3, BLOCK_HEADER_BYTES = 3, CRC_BYTES = 4 };

#define CRC_START UINT32_C(0xFFFFFFFF)
#define CRC_POLYNOMIAL UINT32_C(0xEDB88320)
#define CRC_RESIDUE UINT32_C(0xDEBB20E3) /* What any message followed by its own CRC leaves. */

static uint32_t crc_add(uint32_t crc, uint8_t byte) {
    crc ^= byte;
    for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1u ? CRC_POLYNOMIAL : 0u);
    return crc;
}

/* board->codes holds the live phase and attenuator codes, and then the staged ones. */
static size_t beam_length(const beamctl_board *board) { return 2u * (size_t)board->channels; }

static uint16_t get_number(const uint8_t *bytes, size_t width) {
    return (uint16_t)(width == 1 ? bytes[0] : bytes[0] | (unsigned)bytes[1] << 8);
}

/* A reply is escaped and summed as it goes out, so it needs no buffer. */
static void put_byte(beamctl_device *device, uint8_t byte) {
    const beamctl_board *board = device->board;
    device->reply_crc = crc_add(device->reply_crc, byte);
    if (byte == END || byte == ESC) {
        board->send(board->context, ESC);
        byte = byte == END ? ESCAPED_END : ESCAPED_ESC;
    }
    board->send(board->context, byte);
}

static void put_number(beamctl_device *device, uint32_t number, size_t width) {
    for (; width; width--, number >>= 8) put_byte(device, (uint8_t)number);
}

static void put_text(beamctl_device *device, const char *text) {
    while (*text) put_byte(device, (uint8_t)*text++);
}

static void put_live_codes(beamctl_device *device) {
    const beamctl_board *board = device->board;
    size_t width = (board->max_phase_code | board->max_attenuator_code) > 0xFF ? 2 : 1;
    put_byte(device, (uint8_t)width);
    put_number(device, board->channels, 2);
    for (size_t i = 0; i < beam_length(board); i++) put_number(device, board->codes[i], width);
}

static void set_beam(const beamctl_board *board) {
    board->set_beam(board->context, board->codes, board->codes + board->channels);
}

/* stage, commit and perform return the reason for a refusal, or NULL. */
static const char *stage(beamctl_device *device, const uint8_t *block, size_t size) {
    const beamctl_board *board = device->board;
    size_t length = beam_length(board);
    device->staged = false;
    if (size < BLOCK_HEADER_BYTES || (block[0] != 1 && block[0] != 2)) return "bad code block";
    if (get_number(block + 1, 2) != board->channels) return "wrong channel count";
    size_t width = block[0];
    if (size != BLOCK_HEADER_BYTES + length * width) return "bad code block";
    for (size_t i = 0; i < length; i++) {
        uint16_t code = get_number(block + BLOCK_HEADER_BYTES + i * width, width);
        if (i < board->channels) {
            if (code > board->max_phase_code) return "phase code out of range";
        } else if (code > board->max_attenuator_code) {
            return "attenuator code out of range";
        }
        board->codes[length + i] = code;
    }
    device->staged = true;
    return NULL;
}

static const char *commit(beamctl_device *device) {
    const beamctl_board *board = device->board;
    size_t length = beam_length(board);
    if (!device->staged) return "nothing is staged";
    memcpy(board->codes, board->codes + length, length * sizeof *board->codes);
    set_beam(board);
    return NULL;
}

static const char *perform(beamctl_device *device, uint8_t op, const uint8_t *data, size_t size) {
    if (op == IDENTIFY || op == READ) return NULL;
    if (op == COMMIT) return commit(device);
    if (op != STAGE && op != APPLY) return "unknown operation";
    const char *refusal = stage(device, data, size);
    return refusal || op == STAGE ? refusal : commit(device);
}

static void answer(beamctl_device *device) {
    const beamctl_board *board = device->board;
    const uint8_t *frame = board->frame;
    uint8_t op = frame[2];
    size_t size = device->received - HEADER_BYTES - CRC_BYTES;
    const char *refusal = perform(device, op, frame + HEADER_BYTES, size);

    board->send(board->context, END);
    device->reply_crc = CRC_START;
    put_number(device, get_number(frame, 2), 2);
    put_byte(device, (uint8_t)(op | REPLY));
    put_byte(device, refusal ? REFUSED : DONE);
    if (refusal) {
        put_text(device, refusal);
    } else if (op == IDENTIFY) {
        put_byte(device, VERSION);
        put_number(device, board->channels, 2);
        put_text(device, board->model);
    } else if (op == READ) {
        put_live_codes(device);
    }
    put_number(device, ~device->reply_crc, CRC_BYTES);
    board->send(board->context, END);
}

static bool holds_request(const beamctl_device *device) {
    const uint8_t *frame = device->board->frame;
    uint32_t crc = CRC_START;
    if (device->spoilt || device->escaped || device->received < HEADER_BYTES + CRC_BYTES) {
        return false;
    }
    for (size_t i = 0; i < device->received; i++) crc = crc_add(crc, frame[i]);
    return crc == CRC_RESIDUE && !(frame[2] & REPLY);
}

bool beamctl_start(beamctl_device *device, const beamctl_board *board) {
    if (!board->model || !board->frame || !board->codes || !board->send || !board->set_beam ||
        !board->channels || board->channels > BEAMCTL_MAX_CHANNELS) {
        return false;
    }
    *device = (beamctl_device){.board = board};
    memset(board->codes, 0, beam_length(board) * sizeof *board->codes);
    set_beam(board);
    return true;
}

void beamctl_receive(beamctl_device *device, uint8_t byte) {
    if (byte == END) {
        if (holds_request(device)) answer(device);
        device->received = 0;
        device->escaped = device->spoilt = false;
        return;
    }
    if (device->escaped) {
        device->escaped = false;
        if (byte != ESCAPED_END && byte != ESCAPED_ESC) device->spoilt = true;
        byte = byte == ESCAPED_END ? END : ESC;
    } else if (byte == ESC) {
        device->escaped = true;
        return;
    }
    if (device->received < BEAMCTL_FRAME_LENGTH(device->board->channels)) {
        device->board->frame[device->received++] = byte;
    } else {
        device->spoilt = true;
    }
}
