//! Holds an unsigned dialect's URL to `images.allow`, so that it too can ask for only so many
//! versions of a picture.

use super::draft::Draft;
use crate::model::operation::{Gravity, Matte, SelectFrame, Sizing};
use crate::model::{Colour, Factor, Length, Operation, Position};
use crate::url::native::Allow;
use crate::url::refusal::Refusal;

pub fn check(asked: &Draft, allow: &Allow) -> Result<(), Refusal> {
    let (parameters, qualities) = (&asked.parameters, asked.qualities);
    let (bounds, operations) = (parameters.bounds(), parameters.operations());
    let focus = [bounds.focus.x, bounds.focus.y].map(|along| Position::Along(along, Length::ZERO));
    if !is_named(focus) || !operations.iter().all(has_few_forms) {
        return Err(Refusal::parameter("options", "this site allows only sizes and qualities"));
    }
    // A density of 2 or 3 may already have been multiplied in.
    let sizing = operations.unpack().sizing.unwrap_or_default();
    let [width, height] = sizing.size.map(|side| Some(side.of(0) as u32).filter(|&it| it > 0));
    listed("width", width.or(bounds.width), &allow.widths, 3)?;
    listed("height", height.or(bounds.height), &allow.heights, 3)?;
    // AVIF's quality, where it is below JPEG's, is taken to follow from that.
    let is_its_own = |&avif: &u8| qualities.jpeg.is_none_or(|jpeg| avif > jpeg);
    let each =
        [parameters.quality, qualities.jpeg, qualities.webp, qualities.avif.filter(is_its_own)];
    each.into_iter().try_for_each(|it| listed("quality", it.map(u32::from), &allow.qualities, 1))
}

/// Whether an operation adds only a few versions to those that its size gives.
fn has_few_forms(operation: Operation) -> bool {
    match operation {
        Operation::Sizing(it) => {
            let Sizing { aspect, zoom, least, most, proportion, .. } = Sizing::default();
            it == Sizing { aspect, zoom, least, most, proportion, ..it }
                && it.size.iter().all(|side| matches!(side, Length::Pixels(_)))
                && [1.0, 2.0, 3.0].map(Factor::new).contains(&it.density)
        }
        Operation::Gravity(Gravity::At(positions)) => is_named(positions),
        Operation::Extend(extend) => is_named(extend.position),
        Operation::Gravity(Gravity::Auto)
        | Operation::SelectFrame(SelectFrame(0))
        | Operation::Matte(Matte(Colour::WHITE)) => true,
        _ => false,
    }
}

/// Whether they are a side, a corner or the centre.
fn is_named(positions: [Position; 2]) -> bool {
    positions.iter().all(|it| [Position::START, Position::CENTRE, Position::END].contains(it))
}

fn listed(name: &str, value: Option<u32>, list: &[u32], most_times: u32) -> Result<(), Refusal> {
    let is_listed = |value: u32| {
        (1..=most_times).any(|times| value.is_multiple_of(times) && list.contains(&(value / times)))
    };
    match list {
        _ if value.is_none_or(is_listed) => Ok(()),
        [] => Err(Refusal::parameter(name, "this site does not allow it")),
        _ => {
            let list = list.iter().map(u32::to_string).collect::<Vec<_>>().join(", ");
            Err(Refusal::parameter(name, format!("this site allows only {list}")))
        }
    }
}
