//! The part of a picture that a request keeps, before the picture's size is known.

use super::definition::{Arguments, OperationDefinition, with_last_zeros, without_last_zeros};
use super::gravity::Gravity;
use crate::model::position::Length;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    /// A rectangle of the upright picture. A negative start counts from the far edge, and a length
    /// of zero or less ends that far short of it.
    Rectangle {
        start: [Length; 2],
        size: [Length; 2],
        /// It is measured on the whole original and not on what a trim leaves, and it is ignored if
        /// nothing of that lies in it. That is thumbor's way.
        is_loose: bool,
    },
    /// A window that a gravity places on the turned picture. A length of zero is the whole side.
    Window { size: [Length; 2], gravity: Gravity },
}

impl OperationDefinition for Region {
    fn arguments(&self) -> Arguments {
        match *self {
            Self::Rectangle { start: [left, top], size: [width, height], is_loose } => {
                let [width, height, left, top] = [width, height, left, top].map(Length::number);
                without_last_zeros([is_loose.into(), width, height, left, top])
            }
            Self::Window { size: [width, height], gravity } => {
                let [a, b, c, d, e] = gravity.numbers();
                without_last_zeros([2, width.number(), height.number(), a, b, c, d, e])
            }
        }
    }

    fn from_arguments(arguments: &[u32]) -> Option<Self> {
        let [kind, width, height, rest @ ..] = with_last_zeros::<8>(arguments)?;
        let size = [width, height].map(Length::numbered);
        match (kind, rest) {
            (0 | 1, [left, top, 0, 0, 0]) => Some(Self::Rectangle {
                start: [left, top].map(Length::numbered),
                size,
                is_loose: kind == 1,
            }),
            (2, gravity) => Some(Self::Window { size, gravity: Gravity::numbered(gravity)? }),
            _ => None,
        }
    }

    fn works_on_reduced_source(&self) -> bool {
        !matches!(self, Self::Window { gravity: Gravity::Auto, .. })
    }
}
