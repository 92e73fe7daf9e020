//! A colour, as a request names one.

/// sRGB red, green, blue and straight alpha.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Colour(pub [u8; 4]);

impl Colour {
    pub const CLEAR: Self = Self([0; 4]);
    pub const WHITE: Self = Self([u8::MAX; 4]);

    pub fn is_opaque(self) -> bool {
        self.0[3] == u8::MAX
    }

    /// The opaque colour that this one shows as on a white page.
    pub fn on_white(self) -> Self {
        let [red, green, blue, alpha] = self.0;
        let blend =
            |channel: u8| 255 - ((u16::from(255 - channel) * u16::from(alpha) + 127) / 255) as u8;
        Self([blend(red), blend(green), blend(blue), u8::MAX])
    }
}

/// How light a colour is, by the weights of ITU-R BT.601, as in a JPEG.
pub fn luma([red, green, blue]: [i32; 3]) -> i32 {
    (4_899 * red + 9_617 * green + 1_868 * blue + 8_192) >> 14
}
