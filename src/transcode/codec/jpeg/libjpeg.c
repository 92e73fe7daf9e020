/* Makes whole calls into libjpeg, for libjpeg.rs.
 *
 * libjpeg reports an error by calling a function that must never return. Jumping over Rust frames is
 * undefined, so the jump has to start and land in C. A call that fails leaves its reason in `message`,
 * which has room for MESSAGE_LENGTH bytes. */

#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>

#include "jpeglib.h"
#include "jerror.h"
#include "jversion.h"
#include "scans.h"

/* Real files have about ten. Each is a pass over every block, however few bytes it takes. */
#define MOST_SCANS 100
/* The rows that are passed to libjpeg at a time. */
#define ROWS 16
/* One band of rows in this many is used to choose a large picture's Huffman codes. */
#define SAMPLE 10
#define MESSAGE_LENGTH 200

_Static_assert(JMSG_LENGTH_MAX <= MESSAGE_LENGTH, "libjpeg's messages must fit");

struct trap {
    struct jpeg_error_mgr manager;
    jmp_buf landing;
    char *message;
};

/* Ends the call with libjpeg's own message. */
static void fail(j_common_ptr codec) {
    struct trap *trap = (struct trap *)codec->err;
    trap->manager.format_message(codec, trap->message);
    longjmp(trap->landing, 1);
}

/* Ends the call for a reason of ours. */
static void refuse(void *codec, const char *reason) {
    struct trap *trap = (struct trap *)((j_common_ptr)codec)->err;
    snprintf(trap->message, MESSAGE_LENGTH, "%s", reason);
    longjmp(trap->landing, 1);
}

/* After these warnings libjpeg would carry on and paint grey. */
static void judge_warning(j_common_ptr codec, int level) {
    int code = codec->err->msg_code;
    if (level < 0 && (code == JWRN_HIT_MARKER || code == JWRN_HUFF_BAD_CODE || code == JWRN_MUST_RESYNC ||
                      code == JWRN_BOGUS_PROGRESSION))
        fail(codec);
}

static struct jpeg_error_mgr *set_trap(struct trap *trap, char *message) {
    trap->message = message;
    jpeg_std_error(&trap->manager);
    trap->manager.error_exit = fail;
    trap->manager.emit_message = judge_warning;
    return &trap->manager;
}

static void watch_scans(j_common_ptr common) {
    j_decompress_ptr codec = (j_decompress_ptr)common;
    if (codec->input_scan_number > MOST_SCANS) refuse(codec, "it has too many scans");
    if (((struct scans *)codec->progress)->decoder) rendition_take_over_scan(codec);
}

/* The rest of a file that is still arriving. `next` waits for a piece and returns its length, or 0 at the end. */
struct arrival {
    size_t (*next)(void *state, const uint8_t **piece);
    void *state;
    boolean (*at_end)(j_decompress_ptr);
};

static boolean await_piece(j_decompress_ptr codec) {
    struct arrival *arrival = codec->client_data;
    codec->src->bytes_in_buffer = arrival->next(arrival->state, &codec->src->next_input_byte);
    return codec->src->bytes_in_buffer > 0 || arrival->at_end(codec);
}

static J_COLOR_SPACE colour_space(int channels) {
    return channels == 1 ? JCS_GRAYSCALE : channels == 3 ? JCS_RGB : JCS_CMYK;
}

const char *rendition_jpeg_version(void) {
    return JVERSION;
}

int rendition_jpeg_has_simd(void) {
#ifdef WITH_SIMD
    return 1;
#else
    return 0;
#endif
}

/* Fills `pixels`, whose sides are `width` and `height` over `shrink`, rounded up. Returns 0 on any failure.
 * Without a `decoder`, libjpeg decodes the scans itself. */
int rendition_jpeg_decode(const uint8_t *file, size_t length, size_t (*next)(void *, const uint8_t **), void *state,
                          uint32_t width, uint32_t height, uint32_t shrink, int channels,
                          struct scan_decoder *decoder, uint8_t *pixels, char *message) {
    struct jpeg_decompress_struct codec = {0};
    struct scans scans = {.progress.progress_monitor = watch_scans, .decoder = decoder};
    struct trap trap;
    codec.err = set_trap(&trap, message);
    if (setjmp(trap.landing)) {
        jpeg_destroy_decompress(&codec);
        return 0;
    }
    jpeg_create_decompress(&codec);
    codec.progress = &scans.progress;
    jpeg_mem_src(&codec, file, length);
    struct arrival arrival = {next, state, codec.src->fill_input_buffer};
    codec.client_data = &arrival;
    codec.src->fill_input_buffer = await_piece;
    jpeg_read_header(&codec, TRUE);
    if (codec.image_width != width || codec.image_height != height || codec.num_components != channels)
        refuse(&codec, "its frame is not the one that was judged");
    codec.out_color_space = colour_space(channels);
    codec.scale_num = 1;
    codec.scale_denom = shrink;
    jpeg_start_decompress(&codec);
    if (codec.output_width != (width + shrink - 1) / shrink || codec.output_height != (height + shrink - 1) / shrink ||
        codec.output_components != channels)
        refuse(&codec, "it does not scale to the size that was asked for");
    while (codec.output_scanline < codec.output_height) {
        JSAMPROW rows[ROWS];
        JDIMENSION count = 0;
        for (; count < ROWS && codec.output_scanline + count < codec.output_height; count++)
            rows[count] = pixels + (size_t)(codec.output_scanline + count) * codec.output_width * channels;
        if (jpeg_read_scanlines(&codec, rows, count) == 0) refuse(&codec, "its data ends too soon");
    }
    jpeg_destroy_decompress(&codec);
    return 1;
}

static void do_nothing(j_compress_ptr codec) {
    (void)codec;
}

static boolean out_of_room(j_compress_ptr codec) {
    refuse(codec, "the file outgrew its buffer");
    return FALSE;
}

/* Writes every `step`th band of ROWS rows, and so all of them if that is 1. */
static void write_bands(j_compress_ptr codec, const uint8_t *pixels, size_t step) {
    size_t stride = (size_t)codec->image_width * codec->input_components;
    jpeg_start_compress(codec, TRUE);
    while (codec->next_scanline < codec->image_height) {
        JSAMPROW rows[ROWS];
        JDIMENSION count = 0;
        for (; count < ROWS && codec->next_scanline + count < codec->image_height; count++)
            rows[count] = (JSAMPROW)pixels + (codec->next_scanline * step + count) * stride;
        jpeg_write_scanlines(codec, rows, count);
    }
    jpeg_finish_compress(codec);
}

/* libjpeg's own, from jchuff.h. */
void jpeg_gen_optimal_table(j_compress_ptr codec, JHUFF_TBL *table, long frequencies[]);

/* Gives a code to every symbol that baseline coding can need, and keeps the lengths that a sample earned. */
static void complete(j_compress_ptr codec, JHUFF_TBL *table, int is_ac) {
    long frequencies[257] = {0};
    for (int symbol = 0; symbol < 256; symbol++) {
        int bits = symbol & 15;
        frequencies[symbol] = is_ac ? bits <= 10 && (bits > 0 || symbol == 0 || symbol == 0xf0) : symbol <= 11;
    }
    for (int length = 1, at = 0; length <= 16; length++)
        for (int count = 0; count < table->bits[length]; count++)
            frequencies[table->huffval[at++]] = 1L << (18 - length);
    jpeg_gen_optimal_table(codec, table, frequencies);
}

/* Returns the number of bytes written to `file`, or 0 on any failure. */
size_t rendition_jpeg_encode(const uint8_t *pixels, uint32_t width, uint32_t height, int channels, int quality,
                             int full_chroma, int tight, uint8_t *file, size_t room, char *message) {
    struct jpeg_compress_struct codec = {0};
    struct jpeg_destination_mgr destination = {file, room, do_nothing, out_of_room, do_nothing};
    struct trap trap;
    codec.err = set_trap(&trap, message);
    if (setjmp(trap.landing)) {
        jpeg_destroy_compress(&codec);
        return 0;
    }
    jpeg_create_compress(&codec);
    codec.dest = &destination;
    codec.image_width = width;
    codec.input_components = channels;
    codec.in_color_space = colour_space(channels);
    jpeg_c_set_int_param(&codec, JINT_COMPRESS_PROFILE, tight ? JCP_MAX_COMPRESSION : JCP_FASTEST);
    jpeg_set_defaults(&codec);
    codec.optimize_coding = TRUE;
    jpeg_c_set_int_param(&codec, JINT_BASE_QUANT_TBL_IDX, 3);
    jpeg_set_quality(&codec, quality, TRUE);
    if (full_chroma) codec.comp_info[0].h_samp_factor = codec.comp_info[0].v_samp_factor = 1;
    /* Counting symbols takes longer than the rest of encoding, so a large picture's codes come from a sample. */
    if (!tight && width >= 256 && height >= 2 * SAMPLE * ROWS) {
        codec.image_height = height / (SAMPLE * ROWS) * ROWS;
        write_bands(&codec, pixels + (size_t)width * channels * ROWS * (SAMPLE / 2), SAMPLE);
        for (int table = 0; table < (channels == 1 ? 1 : 2); table++) {
            complete(&codec, codec.dc_huff_tbl_ptrs[table], 0);
            complete(&codec, codec.ac_huff_tbl_ptrs[table], 1);
        }
        codec.optimize_coding = FALSE;
        destination.next_output_byte = file;
        destination.free_in_buffer = room;
    }
    codec.image_height = height;
    write_bands(&codec, pixels, 1);
    jpeg_destroy_compress(&codec);
    return room - destination.free_in_buffer;
}
