/* Puts the entropy decoder of the `entropy` module in the place of libjpeg's. */

#include <stdio.h>

#include "jpeglib.h"

/* A `ScanDecoder`, which only Rust looks into. */
struct scan_decoder;

/* It is given to libjpeg as the progress monitor, which is called before any of a scan's data is read. */
struct scans {
    struct jpeg_progress_mgr progress;
    struct scan_decoder *decoder;
    int number;
    unsigned mcus_until_restart;
};

/* Takes over the current scan, unless that has been done. `codec->progress` must be a `struct scans`. */
void rendition_take_over_scan(j_decompress_ptr codec);
