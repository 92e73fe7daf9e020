//! A few operations in their canonical order, packed into a value that is small and `Copy`.
//!
//! Placement holds millions of versions, so a list cannot be a `Vec`, and it cannot be as wide as
//! its widest operation many times over. The packing exists only in memory, and may change at any
//! time.

use std::fmt;
use std::hash::{Hash, Hasher};

use super::background::FillBackground;
use super::definition::Arguments;
use super::frame::SelectFrame;
use super::table::{Edits, Operation};
use super::watermark::Watermark;
use crate::model::colour::Colour;

/// This makes a version 48 bytes. A crop of a large photo takes nine of them, and a flip two. A
/// recipe that needs more is abridged.
const CAPACITY: usize = 22;

/// What a request names. Only requests under way hold these, so there is room for every operation.
pub type RequestedOperations = OperationList<158>;

/// At most one operation of each kind, so that equal results have equal lists.
///
/// Each is its number times 16 plus its count of arguments, and then the arguments, all as LEB128
/// integers. The bytes that are left over are zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct OperationList<const BYTES: usize = CAPACITY>([u8; BYTES]);

impl<const BYTES: usize> OperationList<BYTES> {
    pub const EMPTY: Self = Self([0; BYTES]);

    /// Returns `None` if they do not fit.
    pub fn of(edits: &Edits) -> Option<Self> {
        let (mut list, mut fits) = (Self::EMPTY, true);
        let mut free = list.0.iter_mut();
        edits.for_each(|operation| fits &= put(&mut free, operation).is_some());
        fits.then_some(list)
    }

    pub fn unpack(&self) -> Edits {
        self.iter().collect()
    }

    pub fn is_empty(&self) -> bool {
        self.0[0] == 0
    }

    /// Its bytes without the zeros at their end, for [`Self::from_bytes`].
    pub(in crate::model) fn as_bytes(&self) -> &[u8] {
        &self.0[..self.0.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
    }

    pub(in crate::model) fn from_bytes(bytes: &[u8]) -> Self {
        Self(std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)))
    }

    /// The operations, in the order in which they are applied.
    pub fn iter(&self) -> impl Iterator<Item = Operation> {
        let mut bytes = &self.0[..];
        std::iter::from_fn(move || {
            let head = take_integer(&mut bytes).filter(|&head| head != 0)?;
            let arguments: Arguments =
                (0..head % 16).map_while(|_| take_integer(&mut bytes)).collect();
            Operation::from_parts(head / 16, &arguments)
        })
    }

    /// Adds an operation, in place of any other of its kind. Returns `None` if there is no room.
    pub fn with(&self, added: Operation) -> Option<Self> {
        let before = self.iter().take_while(|other| other.rank() < added.rank());
        let after = self.iter().skip_while(|other| other.rank() <= added.rank());
        Self::pack(before.chain([added]).chain(after))
    }

    /// Whether a request may ask for these. The others follow from what it asks.
    pub fn is_requestable(&self) -> bool {
        use Operation::{Abridged, Crop, ReachScore, Resize, Salient, Stretch, WithinBounds};
        !self.iter().any(|operation| {
            matches!(
                operation,
                Abridged(_)
                    | Crop(_)
                    | ReachScore(_)
                    | Resize(_)
                    | Salient(_)
                    | Stretch(_)
                    | WithinBounds(_)
            )
        })
    }

    /// Whether they may be there to keep some of the original from being seen.
    pub fn conceals(&self) -> bool {
        use Operation::{Blur, Pixelate, Region, Watermark};
        self.iter().any(|it| matches!(it, Blur(_) | Pixelate(_) | Region(_) | Watermark(_)))
    }

    /// Whether the result is JSON about the picture.
    pub fn describes(&self) -> bool {
        !self.is_empty() && self.iter().any(|it| matches!(it, Operation::Describe(_)))
    }

    pub fn watermark(&self) -> Option<Watermark> {
        if self.is_empty() {
            return None;
        }
        self.iter().find_map(|operation| match operation {
            Operation::Watermark(watermark) => Some(watermark),
            _ => None,
        })
    }

    /// Replaces or removes those two operations. Returns `None` if there is no room.
    pub fn with_frame_and_background(
        &self,
        frame: Option<u32>,
        background: Option<Colour>,
    ) -> Option<Self> {
        if self.is_empty() && frame.is_none() && background.is_none() {
            return Some(Self::EMPTY);
        }
        let others = self.iter().filter(|other| {
            !matches!(other, Operation::SelectFrame(_) | Operation::FillBackground(_))
        });
        let frame = frame.map(|index| Operation::SelectFrame(SelectFrame(index)));
        let background = background.map(|colour| Operation::FillBackground(FillBackground(colour)));
        frame
            .into_iter()
            .chain(background)
            .try_fold(Self::pack(others)?, |list, added| list.with(added))
    }

    pub fn frame(&self) -> Option<u32> {
        self.iter().find_map(|operation| match operation {
            Operation::SelectFrame(SelectFrame(index)) => Some(index),
            _ => None,
        })
    }

    pub fn background(&self) -> Option<Colour> {
        self.iter().find_map(|operation| match operation {
            Operation::FillBackground(FillBackground(colour)) => Some(colour),
            _ => None,
        })
    }

    /// Returns `None` if they do not fit. They must already be in their canonical order.
    fn pack(mut operations: impl Iterator<Item = Operation>) -> Option<Self> {
        let mut list = Self::EMPTY;
        let mut free = list.0.iter_mut();
        operations.try_for_each(|operation| put(&mut free, operation))?;
        Some(list)
    }
}

impl<const BYTES: usize> Default for OperationList<BYTES> {
    fn default() -> Self {
        Self::EMPTY
    }
}

/// Writes one operation into the bytes that are free. Returns `None` if they run out.
fn put(free: &mut std::slice::IterMut<'_, u8>, operation: Operation) -> Option<()> {
    let arguments = operation.arguments();
    let head = operation.number() * 16 + arguments.len() as u32;
    for mut integer in [head].into_iter().chain(arguments) {
        while integer >= 0x80 {
            *free.next()? = integer as u8 | 0x80;
            integer >>= 7;
        }
        *free.next()? = integer as u8;
    }
    Some(())
}

/// Reads one LEB128 integer, whose last byte is the first that is below 128.
fn take_integer(bytes: &mut &[u8]) -> Option<u32> {
    let (digits, rest) = bytes.split_at(bytes.iter().position(|&byte| byte < 0x80)? + 1);
    *bytes = rest;
    Some(digits.iter().rev().fold(0, |integer, &digit| integer << 7 | u32::from(digit & 0x7f)))
}

impl<const BYTES: usize> Hash for OperationList<BYTES> {
    /// Every hit hashes its version, and nearly every list is empty.
    fn hash<H: Hasher>(&self, state: &mut H) {
        if !self.is_empty() {
            state.write(&self.0);
        }
    }
}

impl<const BYTES: usize> fmt::Debug for OperationList<BYTES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::super::resize::Resize;
    use super::*;
    use crate::model::geometry::{Layout, Size};

    const RED: Operation = Operation::FillBackground(FillBackground(Colour([255, 0, 0, 255])));

    fn list(operations: &[Operation]) -> Option<OperationList> {
        operations.iter().try_fold(OperationList::EMPTY, |list, &operation| list.with(operation))
    }

    #[test]
    fn the_order_of_adding_makes_no_difference_and_the_last_of_a_kind_wins() {
        for index in [0, 127, 128, u32::MAX] {
            let frame = Operation::SelectFrame(SelectFrame(index));
            let both = list(&[RED, Operation::SelectFrame(SelectFrame(9)), frame]).unwrap();
            assert_eq!(Some(both), list(&[frame, RED]));
            assert_eq!(both.iter().collect::<Vec<_>>(), [frame, RED]);
        }
    }

    #[test]
    fn what_does_not_fit_is_refused_and_not_cut_short() {
        let (canvas, scaled) = (Size::new(60_000, 60_000), Size::new(90_000, 90_000));
        let wide =
            Operation::Resize(Resize(Layout { canvas, scaled, left: -20_000, top: -20_000 }));
        assert_eq!(list(&[wide]).unwrap().iter().collect::<Vec<_>>(), [wide]);
        assert_eq!(list(&[wide, RED]), None);
    }

    /// This tries small and large arguments on every line of the table, so it covers new operations
    /// too.
    #[test]
    fn every_operation_reads_its_own_arguments_back() {
        let mut random = fastrand::Rng::with_seed(3);
        for &number in Operation::NUMBERS {
            let tried = (0..20_000).filter_map(|_| {
                let arguments: Vec<u32> =
                    (0..random.usize(..16)).map(|_| random.u32(..) >> random.u32(..32)).collect();
                Operation::from_parts(number, &arguments)
            });
            let read: Vec<Operation> = tried.collect();
            assert!(!read.is_empty(), "operation {number} refuses everything");
            for operation in read {
                assert_eq!(Operation::from_parts(number, &operation.arguments()), Some(operation));
            }
        }
    }
}
