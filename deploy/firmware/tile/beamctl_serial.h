/* The device's end of beamctl's `serial` protocol, in C99. It allocates nothing. */
#ifndef BEAMCTL_SERIAL_H
#define BEAMCTL_SERIAL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BEAMCTL_MAX_CHANNELS 4096u

/* The lengths of the two arrays that a board lends to the protocol. */
#define BEAMCTL_FRAME_LENGTH(channels) (4u * (size_t)(channels) + 10u)
#define BEAMCTL_CODES_LENGTH(channels) (4u * (size_t)(channels))

/* What a board provides. It must outlive the beamctl_device that uses it. */
typedef struct {
    const char *model;
    uint16_t channels;
    uint16_t max_phase_code;
    uint16_t max_attenuator_code; /* 0 where there are no attenuators. */
    uint8_t *frame;               /* BEAMCTL_FRAME_LENGTH(channels) long. */
    uint16_t *codes;              /* BEAMCTL_CODES_LENGTH(channels) long. */
    /* Queue one byte for the controller, waiting for room if need be. */
    void (*send)(void *context, uint8_t byte);
    /* Put one code of each kind on every channel, and return once they are live. */
    void (*set_beam)(void *context, const uint16_t *phase, const uint16_t *attenuator);
    void *context;
} beamctl_board;

/* The protocol's state; its fields are private. */
typedef struct {
    const beamctl_board *board;
    size_t received;
    uint32_t reply_crc;
    bool escaped;
    bool spoilt;
    bool staged;
} beamctl_device;

/* Set every code to zero, so that a read tells the truth from the start. Returns false, having
 * done nothing, if the board lacks a field or has no channels or too many. */
bool beamctl_start(beamctl_device *device, const beamctl_board *board);

/* Take the next byte from the line. The last byte of a request runs it and sends the reply, so
 * call this from the main loop and not from an interrupt. */
void beamctl_receive(beamctl_device *device, uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
