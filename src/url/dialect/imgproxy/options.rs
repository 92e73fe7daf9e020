//! Each of imgproxy's processing options.

use super::arguments::{Arguments, MOST_PIXELS, from_base64};
use super::picture::Picture;
use crate::model::operation::{
    AsStored, Blur, Border, Extend, FillBackground, FirstFrames, MaxBytes, Orient, Padding,
    Pixelate, Placement, SelectFrame, Sharpen, SizingMode, Skip, Trim, Watermark,
};
use crate::model::{Colour, Factor, Format, Length, Needs};
use crate::url::dialect::draft::Draft;
use crate::url::dialect::values::decoded;
use crate::url::refusal::Refusal;

/// The free edition's options: the long name, the short ones, and the most arguments.
const OPTIONS: &[(&str, &[&str], usize)] = &[
    ("resize", &["rs"], 8),
    ("size", &["s"], 7),
    ("resizing_type", &["rt"], 1),
    ("width", &["w"], 1),
    ("height", &["h"], 1),
    ("min-width", &["mw", "min_width"], 1),
    ("min-height", &["mh", "min_height"], 1),
    ("zoom", &["z"], 2),
    ("dpr", &[], 1),
    ("enlarge", &["el"], 1),
    ("extend", &["ex"], 4),
    ("extend_aspect_ratio", &["exar", "extend_ar"], 4),
    ("gravity", &["g"], usize::MAX),
    ("crop", &["c"], usize::MAX),
    ("trim", &["t"], 4),
    ("padding", &["pd"], 4),
    ("auto_rotate", &["ar"], 1),
    ("rotate", &["rot"], 1),
    ("flip", &["fl"], 2),
    ("background", &["bg"], 3),
    ("blur", &["bl"], 1),
    ("sharpen", &["sh"], 1),
    ("pixelate", &["pix"], 1),
    ("watermark", &["wm"], 7),
    ("quality", &["q"], 1),
    ("format_quality", &["fq"], usize::MAX),
    ("max_bytes", &["mb"], 1),
    ("format", &["f", "ext"], 1),
    ("skip_processing", &["skp", "sp"], usize::MAX),
    ("raw", &[], 1),
    ("expires", &["exp"], 1),
    ("filename", &["fn"], 2),
    ("return_attachment", &["att"], 1),
    ("preset", &["pr"], usize::MAX),
    ("max_animation_frames", &["maf"], 1),
    ("max_result_dimension", &["mrd"], 1),
];

/// The options that do not change what is shown, so that the node's own settings may decide.
const NOT_SHOWN: &str = "strip_metadata sm keep_copyright kcr strip_color_profile scp preserve_hdr ph \
    enforce_thumbnail eth cachebuster cb max_src_resolution msr max_src_file_size msfs \
    max_animation_frame_resolution mafr resizing_algorithm ra dpi autoquality aq jpeg_options jpgo \
    png_options pngo webp_options webpo avif_options avifo cache_tags ct";

/// The paid edition's other options, each with its short name, so that either may be ignored.
const LACKING: &str = "adjust:a background_alpha:bga blur_areas:ba blur_detections:bd brightness:br \
    bypass_cache:bc color_profile:cp colorize:col contrast:co crop_aspect_ratio:car crop_objects:c_obj \
    disable_animation:da draw_detections:dd duotone:dt fallback_image_url:fiu gradient:gr hashsum:hs \
    monochrome:mc objects_position:op page:pg pages:pgs progressive_blur:pbl saturation:sa style:st \
    unsharp_masking:ush video_thumbnail_animation:vta video_thumbnail_keyframes:vtk \
    video_thumbnail_second:vts video_thumbnail_tile:vtt watermark_rotate:wmr watermark_shadow:wmsh \
    watermark_size:wms watermark_text:wmt watermark_url:wmu";

const SIDES: std::ops::RangeInclusive<u32> = 0..=Needs::MAX_SIDE;

pub fn is_known(name: &str) -> bool {
    find(name).is_some() || is_not_shown(name) || lacking(name).is_some()
}

fn find(name: &str) -> Option<(&'static str, usize)> {
    let found = OPTIONS.iter().find(|(long, short, _)| *long == name || short.contains(&name));
    found.map(|&(long, _, most)| (long, most))
}

fn is_not_shown(name: &str) -> bool {
    NOT_SHOWN.split(' ').any(|listed| listed == name)
}

fn lacking(name: &str) -> Option<(&'static str, &'static str)> {
    let mut pairs = LACKING.split(' ').filter_map(|pair| pair.split_once(':'));
    pairs.find(|&(long, short)| long == name || short == name)
}

pub fn apply(
    given: &Arguments<'_>,
    picture: &mut Picture,
    draft: &mut Draft,
) -> Result<(), Refusal> {
    let Some((name, most)) = find(given.name) else {
        if !is_not_shown(given.name) {
            let (long, short) = lacking(given.name).unwrap_or((given.name, given.name));
            draft.lacks(&[given.name, long, short]);
        }
        return Ok(());
    };
    if given.count() > most {
        return Err(given.refuse("it has too many arguments"));
    }
    let (sizing, edits) = (&mut picture.sizing, &mut picture.edits);
    let whole = |range| given.required(given.whole(0, range)?);
    let (factor, sigma) =
        (|at| given.decimal(at, 0.000_001..=1000.0), || given.decimal(0, 0.0..=MOST_PIXELS));
    let is_set = given.flag(0) == Some(true);
    match name {
        "resize" => {
            sizing.mode = given.text(0).map_or(Ok(sizing.mode), |_| mode(given))?;
            size(&given.after(1), picture)?;
        }
        "size" => size(given, picture)?,
        "resizing_type" => sizing.mode = mode(given)?,
        "width" => sizing.size[0] = Length::Pixels(whole(SIDES)? as i32),
        "height" => sizing.size[1] = Length::Pixels(whole(SIDES)? as i32),
        "min-width" => sizing.least[0] = whole(SIDES)?,
        "min-height" => sizing.least[1] = whole(SIDES)?,
        "zoom" => {
            let across = given.required(factor(0)?)?;
            sizing.zoom = [across, factor(1)?.unwrap_or(across)].map(Factor::new);
        }
        "dpr" => sizing.density = Factor::new(given.required(factor(0)?)?),
        "enlarge" => sizing.enlarges = is_set,
        "max_result_dimension" => sizing.most = whole(0..=u32::MAX)?,
        "extend" => picture.extends[0] = extend(given, false)?,
        "extend_aspect_ratio" => picture.extends[1] = extend(given, true)?,
        "gravity" if is_detection(given, draft) => {}
        "gravity" => edits.gravity = Some(given.gravity()?),
        "crop" => {
            picture.crop = [given.length(0, 0.0)?, given.length(1, 0.0)?];
            if given.text(2).is_some() && !is_detection(&given.after(2), draft) {
                picture.crop_gravity = Some(given.after(2).gravity()?);
            }
        }
        "trim" => edits.trim = trim(given)?,
        "padding" => {
            let top = given.whole(0, SIDES)?.unwrap_or(edits.padding.unwrap_or_default().0[0]);
            let right = given.whole(1, SIDES)?.unwrap_or(top);
            let (bottom, left) = (given.whole(2, SIDES)?, given.whole(3, SIDES)?);
            edits.padding =
                Some(Padding([top, right, bottom.unwrap_or(top), left.unwrap_or(right)]));
        }
        "auto_rotate" => edits.as_stored = (!is_set).then_some(AsStored),
        "rotate" => {
            let degrees =
                given.text(0).and_then(|it| it.parse().ok()).filter(|it: &i32| it % 90 == 0);
            picture.rotation = Orient::turning(
                degrees.ok_or_else(|| given.refuse("it must be a multiple of 90"))?,
            );
        }
        "flip" => {
            let Orient { flip_x, flip_y, .. } = picture.flip;
            picture.flip =
                Orient::flipping(given.flag(0).unwrap_or(flip_x), given.flag(1).unwrap_or(flip_y));
        }
        "background" => edits.background = background(given)?.map(FillBackground),
        "blur" => edits.blur = Blur::new(given.required(sigma()?)?),
        "sharpen" => edits.sharpen = Sharpen::new(given.required(sigma()?)?),
        "pixelate" => edits.pixelate = Some(Pixelate(whole(0..=u32::MAX)?)).filter(|it| it.0 > 1),
        "watermark" => edits.watermark = watermark(given)?,
        "max_bytes" => edits.max_bytes = Some(MaxBytes(whole(0..=u32::MAX)?)).filter(|it| it.0 > 0),
        "max_animation_frames" => {
            let frames = whole(1..=u32::MAX)?;
            edits.frame = (frames == 1).then_some(SelectFrame(0));
            edits.first_frames = (frames > 1).then_some(FirstFrames(frames));
        }
        "skip_processing" => {
            let earlier = edits.skip.map(|skip| skip.0).unwrap_or_default();
            edits.skip = Some(Skip(
                given.all().filter_map(Format::named).fold(earlier, |all, it| all.with(it)),
            ));
        }
        _ => output(name, given, picture, draft)?,
    }
    Ok(())
}

/// The options that say how the picture is written and sent.
fn output(
    name: &str,
    given: &Arguments<'_>,
    picture: &mut Picture,
    draft: &mut Draft,
) -> Result<(), Refusal> {
    let quality = |at| {
        Ok::<_, Refusal>(
            Some(given.required(given.whole(at, 0..=100)?)? as u8).filter(|&it| it > 0),
        )
    };
    match name {
        "quality" => picture.quality = quality(0)?,
        "format_quality" => {
            for at in (0..given.count()).step_by(2) {
                let (qualities, quality) = (&mut draft.qualities, quality(at + 1)?);
                match given.text(at).and_then(Format::named) {
                    Some(Format::Jpeg) => qualities.jpeg = quality,
                    Some(Format::Webp) => qualities.webp = quality,
                    Some(Format::Avif) => qualities.avif = quality,
                    _ => {}
                }
            }
        }
        "format" => {
            let typed = given.required(given.text(0))?;
            picture.format =
                Format::named(typed).and_then(Format::output).filter(|it| it.is_writable());
            draft.negotiates |= typed == "best";
            if picture.format.is_none() && typed != "best" {
                draft.lacks(&[&format!("format:{typed}"), "format", given.name, typed]);
            }
        }
        "raw" => draft.is_raw = given.flag(0) == Some(true),
        "expires" => {
            let seconds = given.text(0).and_then(|it| it.parse::<i64>().ok());
            let seconds =
                seconds.ok_or_else(|| given.refuse("it must be in seconds since 1970"))?;
            draft.expires = u64::try_from(seconds).ok().filter(|&seconds| seconds > 0);
        }
        "filename" => {
            let typed = given.text(0).unwrap_or_default();
            let name = if given.flag(1) == Some(true) {
                from_base64(typed)
            } else {
                Some(decoded(typed).into())
            };
            draft.disposition.get_or_insert_default().name =
                name.ok_or_else(|| given.refuse("it is not in URL-safe base64"))?;
        }
        "return_attachment" => {
            draft.disposition.get_or_insert_default().is_attachment = given.flag(0) == Some(true)
        }
        _ => {}
    }
    Ok(())
}

fn mode(given: &Arguments<'_>) -> Result<SizingMode, Refusal> {
    Ok(match given.text(0) {
        Some("fit") => SizingMode::Inside,
        Some("fill") => SizingMode::Cover,
        Some("fill-down") => SizingMode::CoverShape,
        Some("force") => SizingMode::Stretch,
        Some("auto") => SizingMode::ByOrientation,
        _ => return Err(given.refuse("its type must be fit, fill, fill-down, force or auto")),
    })
}

/// The width, the height, whether to enlarge, and then the arguments of `extend`.
fn size(given: &Arguments<'_>, picture: &mut Picture) -> Result<(), Refusal> {
    for (at, side) in picture.sizing.size.iter_mut().enumerate() {
        *side = given.whole(at, SIDES)?.map_or(*side, |pixels| Length::Pixels(pixels as i32));
    }
    picture.sizing.enlarges = given.flag(2).unwrap_or(picture.sizing.enlarges);
    if given.text(3).is_some() {
        picture.extends[0] = extend(&given.after(3), false)?;
    }
    Ok(())
}

fn extend(given: &Arguments<'_>, to_shape: bool) -> Result<Option<Extend>, Refusal> {
    let position = given.after(1).position()?;
    Ok((given.flag(0) == Some(true)).then_some(Extend { to_shape, position }))
}

/// Notes a gravity that looks for objects, which we cannot do.
fn is_detection(gravity: &Arguments<'_>, draft: &mut Draft) -> bool {
    let kind = gravity.text(0).filter(|kind| ["obj", "objw"].contains(kind));
    kind.inspect(|kind| draft.lacks(&[&format!("gravity:{kind}"), kind])).is_some()
}

fn trim(given: &Arguments<'_>) -> Result<Option<Trim>, Refusal> {
    let border = given.colour(1)?.map_or(Border::TopLeft, Border::Colour);
    let is_even = [2, 3].map(|at| given.flag(at) == Some(true));
    let threshold = given.decimal(0, 0.0..=MOST_PIXELS)?;
    Ok(threshold.map(|it| Trim {
        border,
        tolerance: it.min(255.0) as u16,
        is_euclidean: false,
        is_even,
    }))
}

fn background(given: &Arguments<'_>) -> Result<Option<Colour>, Refusal> {
    if given.count() == 1 {
        return given.colour(0);
    }
    let sample = |at| given.required(given.whole(at, 0..=255)?).map(|sample| sample as u8);
    Ok(Some(Colour([sample(0)?, sample(1)?, sample(2)?, u8::MAX])))
}

/// The opacity, a position with two offsets, and the scale.
fn watermark(given: &Arguments<'_>) -> Result<Option<Watermark>, Refusal> {
    let opacity = given.required(given.decimal(0, 0.0..=1.0)?)?;
    let placement = match given.text(1) {
        Some("re") => [given.length(2, 0.0)?, given.length(3, 0.0)?].map(Placement::Tiled),
        _ => given.after(1).position()?.map(Placement::At),
    };
    let size = [Length::share(given.decimal(4, 0.0..=1000.0)?.unwrap_or(0.0)); 2];
    let size = size.map(|side| if side.is_zero() { Length::ZERO } else { side });
    let watermark = Watermark { size, placement, ..Watermark::named(Watermark::DEFAULT) };
    Ok((opacity > 0.0).then_some(watermark.with_opacity(opacity)))
}
