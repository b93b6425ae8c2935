/* Steer with libzmq and msgpack-c.
 *
 *   cc steer.c -o steer -lzmq -lmsgpackc && ./steer tcp://127.0.0.1:5555 AZ EL
 */
#include <msgpack.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

static void pack_text(msgpack_packer *packer, const char *text) {
    msgpack_pack_str(packer, strlen(text));
    msgpack_pack_str_body(packer, text, strlen(text));
}

/* The value under a key of a map, or nil. */
static msgpack_object field(msgpack_object map, const char *key) {
    for (uint32_t i = 0; map.type == MSGPACK_OBJECT_MAP && i < map.via.map.size; i++) {
        msgpack_object name = map.via.map.ptr[i].key;
        if (name.type == MSGPACK_OBJECT_STR && name.via.str.size == strlen(key) &&
            !memcmp(name.via.str.ptr, key, strlen(key)))
            return map.via.map.ptr[i].val;
    }
    return (msgpack_object){.type = MSGPACK_OBJECT_NIL};
}

int main(int argc, char **argv) {
    if (argc != 4) {
        fputs("usage: steer ADDRESS AZ EL\n", stderr);
        return 2;
    }
    msgpack_sbuffer request;
    msgpack_packer packer;
    msgpack_sbuffer_init(&request);
    msgpack_packer_init(&packer, &request, msgpack_sbuffer_write);
    msgpack_pack_map(&packer, 2);
    pack_text(&packer, "op");
    pack_text(&packer, "steer");
    pack_text(&packer, "beam");
    msgpack_pack_map(&packer, 1);
    pack_text(&packer, "direction");
    msgpack_pack_map(&packer, 2);
    pack_text(&packer, "az_deg");
    msgpack_pack_double(&packer, atof(argv[2]));
    pack_text(&packer, "el_deg");
    msgpack_pack_double(&packer, atof(argv[3]));

    void *socket = zmq_socket(zmq_ctx_new(), ZMQ_REQ);
    int timeout_ms = 6000; /* A failed steer is answered in 5 s. */
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &timeout_ms, sizeof timeout_ms);
    zmq_msg_t message;
    zmq_msg_init(&message);
    if (zmq_connect(socket, argv[1]) || zmq_send(socket, request.data, request.size, 0) < 0 ||
        zmq_msg_recv(&message, socket, 0) < 0) {
        fprintf(stderr, "no answer from %s: %s\n", argv[1], zmq_strerror(zmq_errno()));
        return 1;
    }
    msgpack_unpacked reply;
    msgpack_unpacked_init(&reply);
    msgpack_unpack_next(&reply, zmq_msg_data(&message), zmq_msg_size(&message), NULL);
    msgpack_object codes = field(reply.data, "phase_codes");
    if (codes.type != MSGPACK_OBJECT_ARRAY) {
        msgpack_object_print(stderr, field(field(reply.data, "error"), "message"));
        return 1;
    }
    for (uint32_t i = 0; i < codes.via.array.size; i++)
        printf("%u ", (unsigned)codes.via.array.ptr[i].via.u64);
    putchar('\n');
    return 0;
}
