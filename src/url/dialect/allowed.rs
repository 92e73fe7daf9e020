//! Holds an unsigned dialect's URL to `images.allow`, so that it too can ask for only so many
//! versions of a picture.

use super::draft::Draft;
use crate::model::Focus;
use crate::url::native::Allow;
use crate::url::refusal::Refusal;

pub fn check(asked: &Draft, allow: &Allow) -> Result<(), Refusal> {
    let (parameters, qualities) = (&asked.parameters, asked.qualities);
    let bounds = parameters.bounds();
    // A density of 2 or 3 has already been multiplied in.
    listed("width", bounds.width, &allow.widths, 3)?;
    listed("height", bounds.height, &allow.heights, 3)?;
    let avif = qualities.avif.filter(|_| qualities.jpeg.is_none());
    for quality in [parameters.quality, qualities.jpeg, qualities.webp, avif] {
        listed("quality", quality.map(u32::from), &allow.qualities, 1)?;
    }
    let is_named = |along: u16| along.is_multiple_of(Focus::FULL / 2);
    if is_named(bounds.focus.x) && is_named(bounds.focus.y) && parameters.operations().is_empty() {
        Ok(())
    } else {
        Err(Refusal::parameter("options", "this site allows only its listed sizes and qualities"))
    }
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
