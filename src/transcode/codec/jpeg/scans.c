/* The side of libjpeg's entropy decoder that faces libjpeg: its source, its markers and its errors, all of which
 * may jump. The coefficients come from entropy/hook.rs. */

#include <stdbool.h>
#include <stdint.h>

#define JPEG_INTERNALS
#include "scans.h"

/* `ScanHeader`, in entropy/scan.rs. */
struct scan_header {
    bool is_progressive, is_refinement;
    uint8_t first, last, bit;
    uint8_t components[10], dc_tables[10], ac_tables[10];
    uint32_t mcus;
};

_Static_assert(D_MAX_BLOCKS_IN_MCU == 10 && sizeof(JBLOCK) == 128, "an MCU must be as Rust takes it to be");

/* `Outcome`, in entropy/hook.rs. */
enum outcome { DECODED, NEEDS_INPUT, BAD_CODE, ENDS_EARLY };

void rendition_scan_start(struct scan_decoder *, const struct scan_header *);
void rendition_scan_define(struct scan_decoder *, bool is_ac, uint8_t number, const UINT8 *counts,
                           const UINT8 *symbols);
void rendition_scan_restart(struct scan_decoder *);
enum outcome rendition_scan_decode(struct scan_decoder *, struct jpeg_source_mgr *, int *marker, JBLOCKROW *blocks,
                                   size_t count);

/* Returns FALSE if the source suspends, and may then be called again. */
static boolean decode_mcu(j_decompress_ptr codec, JBLOCKROW *blocks) {
    struct scans *scans = (struct scans *)codec->progress;
    if (codec->restart_interval && scans->mcus_until_restart == 0) {
        if (!codec->marker->read_restart_marker(codec)) return FALSE;
        rendition_scan_restart(scans->decoder);
        scans->mcus_until_restart = codec->restart_interval;
    }
    for (;;) {
        switch (rendition_scan_decode(scans->decoder, codec->src, &codec->unread_marker, blocks,
                                      (size_t)codec->blocks_in_MCU)) {
        case DECODED:
            scans->mcus_until_restart--;
            return TRUE;
        case NEEDS_INPUT:
            if (!codec->src->fill_input_buffer(codec)) return FALSE;
            break;
        case BAD_CODE:
            ERREXIT(codec, JWRN_HUFF_BAD_CODE);
            return FALSE;
        case ENDS_EARLY:
            ERREXIT(codec, JWRN_HIT_MARKER);
            return FALSE;
        }
    }
}

/* Passes on the tables whose numbers are the bits of `used`. */
static void define_tables(struct scan_decoder *decoder, bool is_ac, JHUFF_TBL *const *tables, unsigned used) {
    for (uint8_t number = 0; number < NUM_HUFF_TBLS; number++)
        if ((used >> number & 1) && tables[number])
            rendition_scan_define(decoder, is_ac, number, tables[number]->bits + 1, tables[number]->huffval);
}

void rendition_take_over_scan(j_decompress_ptr codec) {
    struct scans *scans = (struct scans *)codec->progress;
    if (scans->number == codec->input_scan_number) return;
    scans->number = codec->input_scan_number;
    scans->mcus_until_restart = codec->restart_interval;

    /* libjpeg's own decoder has started the scan, and so has checked all of this and the tables. */
    struct scan_header header = {
        .is_progressive = codec->progressive_mode,
        .is_refinement = codec->Ah != 0,
        .first = (uint8_t)codec->Ss,
        .last = (uint8_t)codec->Se,
        .bit = (uint8_t)codec->Al,
        .mcus = codec->MCUs_per_row * codec->MCU_rows_in_scan,
    };
    unsigned dc_used = 0, ac_used = 0;
    for (int block = 0; block < codec->blocks_in_MCU; block++) {
        const jpeg_component_info *component = codec->cur_comp_info[codec->MCU_membership[block]];
        header.components[block] = (uint8_t)component->component_index;
        header.dc_tables[block] = (uint8_t)component->dc_tbl_no;
        header.ac_tables[block] = (uint8_t)component->ac_tbl_no;
        dc_used |= 1u << component->dc_tbl_no;
        ac_used |= 1u << component->ac_tbl_no;
    }
    rendition_scan_start(scans->decoder, &header);
    define_tables(scans->decoder, false, codec->dc_huff_tbl_ptrs, dc_used);
    define_tables(scans->decoder, true, codec->ac_huff_tbl_ptrs, ac_used);
    codec->entropy->decode_mcu = decode_mcu;
}
