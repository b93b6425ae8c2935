// A beamctl `serial` device on an Arduino. This sketch has met no board.
//
// It assumes one chain of 8-bit shift registers with a shared latch. From the board outwards they
// hold channel 0's phase code, its attenuator code, channel 1's phase code, and so on.
// For other parts, change the constants and set_beam.
#include <Arduino.h>

#include "beamctl_serial.h"

const uint16_t CHANNELS = 8, MAX_PHASE_CODE = 63, MAX_ATTENUATOR_CODE = 63;
const uint8_t DATA_PIN = 11, CLOCK_PIN = 12, LATCH_PIN = 10;
const unsigned long BAUD_RATE = 115200;

static_assert(CHANNELS >= 1 && CHANNELS <= BEAMCTL_MAX_CHANNELS, "CHANNELS is out of range");
static_assert((MAX_PHASE_CODE | MAX_ATTENUATOR_CODE) <= 0xFF, "set_beam shifts 8 bits a code");

static void send_byte(void *, uint8_t value) { Serial.write(value); }

static void set_beam(void *, const uint16_t *phase, const uint16_t *attenuator) {
    for (uint16_t channel = CHANNELS; channel--;) {  // The farthest register goes first.
        shiftOut(DATA_PIN, CLOCK_PIN, MSBFIRST, (uint8_t)attenuator[channel]);
        shiftOut(DATA_PIN, CLOCK_PIN, MSBFIRST, (uint8_t)phase[channel]);
    }
    digitalWrite(LATCH_PIN, HIGH);
    digitalWrite(LATCH_PIN, LOW);
}

static uint8_t frame[BEAMCTL_FRAME_LENGTH(CHANNELS)];
static uint16_t codes[BEAMCTL_CODES_LENGTH(CHANNELS)];
static const beamctl_board board = {
    "Arduino tile", CHANNELS, MAX_PHASE_CODE, MAX_ATTENUATOR_CODE, frame, codes,
    send_byte,      set_beam, NULL,
};
static beamctl_device device;

void setup() {
    pinMode(DATA_PIN, OUTPUT);
    pinMode(CLOCK_PIN, OUTPUT);
    pinMode(LATCH_PIN, OUTPUT);
    Serial.begin(BAUD_RATE);
    beamctl_start(&device, &board);
}

void loop() {
    while (Serial.available() > 0) beamctl_receive(&device, (uint8_t)Serial.read());
}
