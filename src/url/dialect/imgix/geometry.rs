//! imgix's parameters for which part of a picture is shown, which way up, and how large.

use super::query::Query;
use crate::model::operation::{
    AsStored, Border, Gravity, Matte, Orient, Padding, Region, SizingMode, Trim,
};
use crate::model::{Edits, Length, Needs, Position};
use crate::url::dialect::boxed::{BoxFit, Boxed};
use crate::url::dialect::draft::Draft;
use crate::url::dialect::values::number;
use crate::url::refusal::Refusal;

pub fn read(query: &mut Query<'_>, edits: &mut Edits, draft: &mut Draft) -> Result<Boxed, Refusal> {
    trim(query, edits, draft)?;
    let rect = query.text("rect");
    let is_flipped = orient(query, edits, draft)?;
    edits.region = rect.map(|rect| rectangle(&rect, edits.as_stored.is_some())).transpose()?;
    if is_flipped && matches!(edits.region, Some(Region::Window { .. })) {
        draft.lacks(&["flip with this rect", "flip"]);
    }

    let mut boxed = Boxed { fit: fit(query, draft)?, ..Boxed::default() };
    for (side, name) in boxed.size.iter_mut().zip(["w", "h"]) {
        *side = query
            .number(name, 0.0..=Needs::MAX_SIDE.into())?
            .map_or(Length::ZERO, |it| length(it, 1.0));
    }
    let takes_aspect = boxed.fit.pads || boxed.fit.mode == SizingMode::Cover;
    boxed.aspect = query.text("ar").filter(|_| takes_aspect).map(|it| aspect(&it)).transpose()?;
    let density = query.number("dpr", 0.0..=10.0)?.filter(|&dpr| dpr > 0.0).unwrap_or(1.0);
    boxed.scale(density);
    gravity(query, &mut boxed, edits, draft)?;
    surround(query, &mut boxed, density, edits, draft)?;
    Ok(boxed)
}

/// A number up to `most_share` is a fraction of the side, and a larger one is pixels.
fn length(number: f64, most_share: f64) -> Length {
    if number > 0.0 && number <= most_share {
        Length::share(number)
    } else {
        Length::Pixels(number.round() as i32)
    }
}

fn aspect(text: &str) -> Result<f64, Refusal> {
    let (width, height) = text.split_once(':').unwrap_or((text, "1"));
    let ratio = number("ar", width, 1e-3..=1e6)? / number("ar", height, 1e-3..=1e6)?;
    Ok(ratio.clamp(1e-3, 1e3))
}

fn fit(query: &mut Query<'_>, draft: &mut Draft) -> Result<BoxFit, Refusal> {
    // Any later word says what to do if no face is found.
    Ok(match query.words("fit").first().map_or("clip", String::as_str) {
        "clip" => BoxFit::enlarging(SizingMode::Inside),
        "max" => BoxFit::shrinking(SizingMode::Inside),
        "crop" => BoxFit::enlarging(SizingMode::Cover),
        "min" => BoxFit::shrinking(SizingMode::CoverShape),
        "fill" => BoxFit::enlarging(SizingMode::Inside).padded(),
        "fillmax" => BoxFit::shrinking(SizingMode::Inside).padded(),
        "scale" => BoxFit::enlarging(SizingMode::Stretch),
        "clamp" => {
            draft.lacks(&["fit=clamp", "clamp", "fit"]);
            BoxFit::enlarging(SizingMode::Inside).padded()
        }
        "facearea" => {
            draft.lacks(&["fit=facearea", "facearea", "fit"]);
            BoxFit::enlarging(SizingMode::Cover)
        }
        _ => {
            return Err(Refusal::parameter(
                "fit",
                "it must be clip, max, crop, min, fill, fillmax or scale",
            ));
        }
    })
}

fn gravity(
    query: &mut Query<'_>,
    boxed: &mut Boxed,
    edits: &mut Edits,
    draft: &mut Draft,
) -> Result<(), Refusal> {
    let point = [query.number("fp-x", 0.0..=1.0)?, query.number("fp-y", 0.0..=1.0)?];
    let point = point.map(|share| Length::share(share.unwrap_or(0.5)));
    let zoom = query.number("fp-z", 0.0..=100.0)?.filter(|&zoom| zoom > 1.0);
    let (mut positions, mut is_auto) = ([Position::CENTRE; 2], false);
    // Without a fit that crops, `crop` has no effect.
    let is_read = matches!(boxed.fit.mode, SizingMode::Cover | SizingMode::CoverShape);
    for word in query.words("crop").iter().filter(|_| is_read) {
        match word.as_str() {
            "left" => positions[0] = Position::START,
            "right" => positions[0] = Position::END,
            "top" => positions[1] = Position::START,
            "bottom" => positions[1] = Position::END,
            "center" => {}
            "entropy" | "edges" => is_auto = true,
            "faces" if boxed.crops() => draft.lacks(&["crop=faces", "faces", "crop"]),
            "faces" => {}
            "focalpoint" => positions = point.map(Position::Around),
            _ => {
                return Err(Refusal::parameter(
                    "crop",
                    "it must be sides, entropy, edges or focalpoint",
                ));
            }
        }
    }
    boxed.gravity = Some(if is_auto { Gravity::Auto } else { Gravity::At(positions) });
    if let Some(zoom) = zoom.filter(|_| positions == point.map(Position::Around)) {
        let is_alone = edits.region.is_none() && edits.orient.is_none() && edits.trim.is_none();
        if is_alone && boxed.size != [Length::ZERO; 2] {
            let size = [Length::share(1.0 / zoom); 2];
            edits.region = Some(Region::Window { size, gravity: Gravity::At(positions) });
            boxed.gravity = Some(Gravity::Source(point));
        } else {
            draft.lacks(&["fp-z"]);
        }
    }
    Ok(())
}

/// `x,y,width,height`. A rectangle of a picture that is turned by `orient` is placed after the turn.
fn rectangle(text: &str, is_turned: bool) -> Result<Region, Refusal> {
    let parts: Vec<&str> = text.split(',').map(str::trim).collect();
    let [x, y, width, height] = parts[..] else {
        return Err(Refusal::parameter("rect", "write x,y,width,height"));
    };
    let measure = |text: &str| match text {
        "full" => Ok(Length::ZERO),
        _ => number("rect", text, 0.0..=1e6)
            .map(|it| length(it, if text.contains('.') { 1.0 } else { 0.0 })),
    };
    let place = |text: &str| match text {
        "left" | "top" => Ok(Position::START),
        "center" | "middle" => Ok(Position::CENTRE),
        "right" | "bottom" => Ok(Position::END),
        _ => measure(text).map(|start| Position::Along(0, start)),
    };
    let size = [measure(width)?, measure(height)?];
    Ok(match [place(x)?, place(y)?] {
        [Position::Along(0, x), Position::Along(0, y)] if !is_turned => {
            Region::Rectangle { start: [x, y], size, is_loose: false }
        }
        positions => Region::Window { size, gravity: Gravity::At(positions) },
    })
}

/// Returns whether anything turns the picture after its rectangle has been taken.
fn orient(query: &mut Query<'_>, edits: &mut Edits, draft: &mut Draft) -> Result<bool, Refusal> {
    // These are Exif's numbers, and take the place of the file's own.
    let given = query.text("orient");
    let first = match given.as_deref() {
        None | Some("0" | "1") => Orient::default(),
        Some("2") => Orient::flipping(true, false),
        Some("3" | "180") => Orient::turning(180),
        Some("4") => Orient::flipping(false, true),
        Some("5") => Orient::turning(90).then(Orient::flipping(true, false)),
        Some("6" | "90") => Orient::turning(90),
        Some("7") => Orient::turning(90).then(Orient::flipping(false, true)),
        Some("8" | "270") => Orient::turning(270),
        Some(_) => {
            return Err(Refusal::parameter("orient", "it must be from 0 to 8, 90, 180 or 270"));
        }
    };
    edits.as_stored = given.map(|_| AsStored);
    let mut second = match query.text("flip").as_deref() {
        None => Orient::default(),
        Some(axes @ ("h" | "v" | "hv" | "vh")) => {
            Orient::flipping(axes.contains('h'), axes.contains('v'))
        }
        Some(_) => return Err(Refusal::parameter("flip", "it must be h, v or hv")),
    };
    // `rot` turns the picture within its frame, which only a half turn leaves filled as it was.
    match query.number("rot", -360.0..=360.0)?.map(|degrees| degrees.rem_euclid(360.0)) {
        None | Some(0.0) => {}
        Some(180.0) => second = second.then(Orient::turning(180)),
        Some(_) => draft.lacks(&["rot"]),
    }
    edits.orient = Some(first.then(second)).filter(|&it| it != Orient::default());
    Ok(second != Orient::default())
}

fn trim(query: &mut Query<'_>, edits: &mut Edits, draft: &mut Draft) -> Result<(), Refusal> {
    let border = query.colour("trim-color")?.map_or(Border::TopLeft, Border::Colour);
    let (exact, mean) =
        (query.number("trim-tol", 0.0..=255.0)?, query.number("trim-md", 0.0..=255.0)?);
    let trim = |border, tolerance: f64| {
        Some(Trim { border, tolerance: tolerance as u16, ..Trim::default() })
    };
    match query.text("trim").as_deref() {
        None => {}
        Some("auto") => edits.trim = trim(Border::TopLeft, mean.unwrap_or(11.0)),
        Some("color") => edits.trim = trim(border, exact.unwrap_or(0.0)),
        Some(other) => draft.lacks(&[&format!("trim={other}"), "trim"]),
    }
    Ok(())
}

/// The padding and its colour. A size that is given includes the padding.
fn surround(
    query: &mut Query<'_>,
    boxed: &mut Boxed,
    density: f64,
    edits: &mut Edits,
    draft: &mut Draft,
) -> Result<(), Refusal> {
    let (fill, colour) = (query.text("fill"), query.colour("fill-color")?);
    match fill.as_deref().filter(|_| boxed.pads()) {
        None | Some("solid") => edits.matte = colour.filter(|_| boxed.pads()).map(Matte),
        Some(other) => draft.lacks(&[&format!("fill={other}"), "fill"]),
    }
    let most = f64::from(Needs::MAX_SIDE);
    let mut sides = [query.number("pad", 0.0..=most)?.unwrap_or(0.0); 4];
    for (side, name) in sides.iter_mut().zip(["pad-top", "pad-right", "pad-bottom", "pad-left"]) {
        *side = query.number(name, 0.0..=most)?.unwrap_or(*side);
    }
    let sides @ [top, right, bottom, left] = sides.map(|side| (side * density).round() as u32);
    if sides == [0; 4] {
        return Ok(());
    }
    if boxed.aspect.is_some() || boxed.size.iter().any(|side| matches!(side, Length::Share(_))) {
        draft.lacks(&["pad with ar or a relative size", "pad"]);
        return Ok(());
    }
    for (side, padding) in boxed.size.iter_mut().zip([left + right, top + bottom]) {
        match side {
            Length::Pixels(0) | Length::Share(_) => {}
            Length::Pixels(pixels) if *pixels > padding as i32 => *pixels -= padding as i32,
            Length::Pixels(_) => {
                return Err(Refusal::parameter("pad", "it leaves no room for the picture"));
            }
        }
    }
    edits.padding = Some(Padding(sides));
    Ok(())
}
