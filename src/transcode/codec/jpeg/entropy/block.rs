//! A block of coefficients, and the order in which a scan lists them.

/// The coefficients of 8 by 8 samples, row by row.
pub type Block = [i16; 64];

/// Returns the coefficient at a place in the zigzag order. A damaged run can lead past the end, and
/// then it is the last one, as in libjpeg.
#[inline(always)]
pub fn coefficient(block: &mut Block, place: usize) -> &mut i16 {
    &mut block[usize::from(ZIGZAG[place]) % 64]
}

/// The order goes up and down the diagonals in turn (T.81, figure A.6). It is padded so that a
/// place plus any byte needs no check.
static ZIGZAG: [u8; 320] = {
    let (mut order, mut place, mut diagonal) = ([63; _], 0, 0_u8);
    while diagonal < 15 {
        let mut step = diagonal.saturating_sub(7);
        while step <= diagonal && step < 8 {
            let row = if diagonal % 2 == 1 { step } else { diagonal - step };
            order[place] = 8 * row + diagonal - row;
            (place, step) = (place + 1, step + 1);
        }
        diagonal += 1;
    }
    order
};
