//! The table of operations.

use super::definition::{Arguments, OperationDefinition};
use crate::model::object::Original;

macro_rules! operations {
    ($($file:ident::$name:ident = $number:literal,)+) => {
        /// One step of a recipe.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Operation {
            $($name(super::$file::$name),)+
        }

        impl Operation {
            /// The number of every operation, in the canonical order.
            pub const NUMBERS: &[u32] = &[$($number),+];

            /// Returns `None` for an operation, or a form of one, that this release does not know.
            #[deny(unreachable_patterns, reason = "two operations would share a number")]
            pub fn from_parts(number: u32, arguments: &[u32]) -> Option<Self> {
                match number {
                    $($number => OperationDefinition::from_arguments(arguments).map(Self::$name),)+
                    _ => None,
                }
            }

            /// The number that identifies this kind of operation in every release.
            pub fn number(&self) -> u32 {
                match self { $(Self::$name(_) => $number,)+ }
            }

            pub fn arguments(&self) -> Arguments {
                match self { $(Self::$name(it) => it.arguments(),)+ }
            }

            pub fn allows_deriving(&self, original: &Original) -> bool {
                match self { $(Self::$name(it) => it.allows_deriving(original),)+ }
            }

            pub fn works_on_reduced_source(&self) -> bool {
                match self { $(Self::$name(it) => it.works_on_reduced_source(),)+ }
            }

            pub fn allows_standing_in(&self) -> bool {
                match self { $(Self::$name(it) => it.allows_standing_in(),)+ }
            }
        }

        /// At most one operation of each kind, unpacked. It is too large to keep, but easy to work
        /// on.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct Edits {
            $(pub $file: Option<super::$file::$name>,)+
        }

        impl Edits {
            /// Adds an operation, in place of any other of its kind.
            pub fn set(&mut self, operation: Operation) {
                match operation { $(Operation::$name(it) => self.$file = Some(it),)+ }
            }

            /// Visits the operations in their canonical order.
            pub fn for_each(&self, mut visit: impl FnMut(Operation)) {
                $(if let Some(it) = self.$file {
                    visit(Operation::$name(it));
                })+
            }
        }

        $(const _: () = assert!($number < u64::BITS, "peers state their operations as bits");)+
    };
}

// Operations are applied in the order of these lines. A new one may go anywhere, but the order of
// released ones is fixed, and a number is never changed or used again.
operations! {
    skip::Skip = 8,
    frame::SelectFrame = 2,
    first_frames::FirstFrames = 9,
    as_stored::AsStored = 10,
    trim::Trim = 7,
    region::Region = 11,
    crop::Crop = 4,
    orient::Orient = 5,
    bounds::WithinBounds = 12,
    sizing::Sizing = 13,
    gravity::Gravity = 14,
    extend::Extend = 15,
    salient::Salient = 16,
    stretch::Stretch = 17,
    resize::Resize = 1,
    blur::Blur = 6,
    sharpen::Sharpen = 18,
    pixelate::Pixelate = 19,
    greyscale::Greyscale = 21,
    tone::Tone = 20,
    background::FillBackground = 3,
    matte::Matte = 22,
    padding::Padding = 23,
    corners::RoundCorners = 24,
    watermark::Watermark = 25,
    max_bytes::MaxBytes = 26,
    describe::Describe = 27,
    abridged::Abridged = 28,
    gamut::KeepGamut = 32,
    score::ReachScore = 40,
}

impl Operation {
    /// Its place in the canonical order.
    pub fn rank(&self) -> usize {
        Self::NUMBERS.iter().take_while(|&&number| number != self.number()).count()
    }
}

impl Edits {
    pub fn to_vec(self) -> Vec<Operation> {
        let mut operations = Vec::new();
        self.for_each(|operation| operations.push(operation));
        operations
    }

    /// Whether the picture's size is not known until its file has been looked at.
    pub fn waits_for_pixels(&self) -> bool {
        self.trim.is_some() || self.as_stored.is_some()
    }
}

impl FromIterator<Operation> for Edits {
    fn from_iter<I: IntoIterator<Item = Operation>>(operations: I) -> Self {
        let mut edits = Self::default();
        operations.into_iter().for_each(|operation| edits.set(operation));
        edits
    }
}
