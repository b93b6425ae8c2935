/* The firmware on a pseudo-terminal. Prints the terminal's path, and then each beam as it goes
 * live: the phase codes and then the attenuator codes. Runs until its standard input ends. */
#define _XOPEN_SOURCE 700

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <unistd.h>

#include "beamctl_serial.h"

static beamctl_board board;
static FILE *line;

static void require(bool done, const char *what) {
    if (!done) {
        perror(what);
        exit(1);
    }
}

static void usage(void) {
    fputs("usage: host CHANNELS MAX_PHASE_CODE MAX_ATTENUATOR_CODE\n"
          "with 1 to 4096 channels, and codes up to 65535\n", stderr);
    exit(2);
}

static uint16_t number(const char *text, long least, long most) {
    char *end;
    long value = strtol(text, &end, 10);
    if (end == text || *end || value < least || value > most) usage();
    return (uint16_t)value;
}

static void send_byte(void *context, uint8_t byte) {
    (void)context;
    putc(byte, line);
}

static void print_beam(void *context, const uint16_t *phase, const uint16_t *attenuator) {
    (void)context;
    for (size_t i = 0; i < board.channels; i++) printf("%u ", (unsigned)phase[i]);
    for (size_t i = 0; i < board.channels; i++) printf(" %u", (unsigned)attenuator[i]);
    putchar('\n');
    fflush(stdout);
}

static int open_terminal(void) {
    struct termios raw;
    int ours = posix_openpt(O_RDWR | O_NOCTTY);
    require(ours >= 0 && !grantpt(ours) && !unlockpt(ours), "pseudo-terminal");
    const char *path = ptsname(ours);
    require(path != NULL, "ptsname");
    int theirs = open(path, O_RDWR | O_NOCTTY); /* Left open, so that it outlives each client. */
    require(theirs >= 0 && !tcgetattr(theirs, &raw), path);
    raw.c_iflag = raw.c_oflag = raw.c_lflag = 0;
    require(!tcsetattr(theirs, TCSANOW, &raw), path);
    puts(path);
    return ours;
}

int main(int argc, char **argv) {
    beamctl_device device;
    uint8_t bytes[512];
    if (argc != 4) usage();
    board.model = "beamctl reference firmware";
    board.channels = number(argv[1], 1, BEAMCTL_MAX_CHANNELS);
    board.max_phase_code = number(argv[2], 0, UINT16_MAX);
    board.max_attenuator_code = number(argv[3], 0, UINT16_MAX);
    /* Exact sizes, so that an address sanitizer sees an overrun of one byte. */
    board.frame = malloc(BEAMCTL_FRAME_LENGTH(board.channels));
    board.codes = malloc(BEAMCTL_CODES_LENGTH(board.channels) * sizeof *board.codes);
    board.send = send_byte;
    board.set_beam = print_beam;

    int terminal = open_terminal();
    line = fdopen(terminal, "w");
    require(line && beamctl_start(&device, &board), "start");
    struct pollfd inputs[] = {{terminal, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
    for (;;) {
        if (poll(inputs, 2, -1) < 0) {
            require(errno == EINTR, "poll");
        } else if (inputs[0].revents) {
            ssize_t count = read(terminal, bytes, sizeof bytes);
            require(count > 0, "read");
            for (ssize_t i = 0; i < count; i++) beamctl_receive(&device, bytes[i]);
            require(!fflush(line), "write");
        } else if (read(STDIN_FILENO, bytes, sizeof bytes) <= 0) {
            return 0;
        }
    }
}
