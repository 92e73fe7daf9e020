use super::*;
use crate::model::{Digest, Fit, Size};

const PHOTO: Original = Original {
    digest: Digest(1),
    bytes: 500_000,
    format: Format::Jpeg,
    size: Size::new(3000, 2000),
    frames: 1,
    alpha: false,
    graphic: false,
    ordinary: true,
    metadata: false,
    wide: false,
};
const CUTOUT: Original = Original { format: Format::Png, alpha: true, ..PHOTO };
const SCREENSHOT: Original = Original { format: Format::Png, graphic: true, ..PHOTO };
const ANIMATION: Original = Original { format: Format::Gif, frames: 3, ..PHOTO };

const BEST: Format = if cfg!(feature = "avif") { Format::Avif } else { Format::Webp };

fn curl() -> Needs {
    Needs {
        bounds: Bounds::default(),
        exact: false,
        format: None,
        accepts: Formats::UNIVERSAL,
        prefers: [Some(OutputFormat::Avif), Some(OutputFormat::Webp), Some(OutputFormat::Jpeg)],
        qualities: Qualities::USUAL,
        mode: QualityMode::Usual,
        keeps_gamut: true,
        score: None,
        operations: OperationList::EMPTY,
    }
}

fn chrome() -> Needs {
    Needs { accepts: Formats::UNIVERSAL.with(Format::Webp).with(Format::Avif), ..curl() }
}

fn hinted(needs: Needs, width: u32) -> Needs {
    Needs { bounds: Bounds { width: Some(width), ..needs.bounds }, ..needs }
}

fn asking(needs: Needs, width: u32) -> Needs {
    Needs { exact: true, ..hinted(needs, width) }
}

fn frame(needs: Needs, index: u32) -> Needs {
    Needs {
        operations: needs.operations.with_frame_and_background(Some(index), None).unwrap(),
        ..needs
    }
}

#[track_caller]
fn recipe(needs: Needs, original: &Original) -> Recipe {
    match needs.choose(original).version {
        Version::Made(recipe) => recipe,
        kept => panic!("{kept} is not made"),
    }
}

#[test]
fn the_format_follows_the_content_and_the_client() {
    let moving_webp = Original { format: Format::Webp, ..ANIMATION };
    let scan = Original { format: Format::Tiff, ..PHOTO };
    for (original, for_chrome, for_curl) in [
        (PHOTO, BEST, Format::Jpeg),
        (scan, BEST, Format::Jpeg),
        (CUTOUT, BEST, Format::Png),
        (SCREENSHOT, Format::Webp, Format::Png),
        (ANIMATION, Format::Webp, Format::Gif),
        (moving_webp, Format::Webp, Format::Gif),
    ] {
        let formats =
            [chrome(), curl()].map(|client| recipe(asking(client, 320), &original).format.input());
        assert_eq!(formats, [for_chrome, for_curl], "{original:?}");
    }
}

#[test]
fn a_picture_that_is_already_right_is_not_encoded_again() {
    assert_eq!(hinted(curl(), 3840).choose(&PHOTO).version, Version::Original);
    assert_eq!(
        asking(curl(), 3000).choose(&Original { metadata: true, ..PHOTO }).version,
        Version::Stripped
    );
    let sideways = Original { ordinary: false, ..PHOTO };
    assert_eq!(asking(curl(), 3000).choose(&sideways).or_original, None);
    assert_eq!(recipe(asking(curl(), 3000), &sideways).layout, Layout::whole(PHOTO.size));
}

#[test]
fn a_lighter_original_may_stand_in_only_when_it_meets_the_request() {
    let stands_in = |needs: Needs, original| needs.choose(original).or_original.is_some();
    assert!(stands_in(chrome(), &PHOTO) && stands_in(hinted(chrome(), 320), &PHOTO));
    assert!(!stands_in(asking(chrome(), 320), &PHOTO));
    assert!(!stands_in(Needs { format: Some(OutputFormat::Webp), ..chrome() }, &PHOTO));
    assert!(!stands_in(Needs { mode: QualityMode::Exact, ..chrome() }, &PHOTO));
    assert!(!stands_in(frame(chrome(), 1), &ANIMATION));
    assert!(!stands_in(curl(), &Original { format: Format::Webp, ..PHOTO }));
}

#[test]
fn alpha_is_flattened_only_on_request_and_then_on_white() {
    let as_jpeg = Needs { format: Some(OutputFormat::Jpeg), ..chrome() };
    assert_eq!(
        recipe(as_jpeg, &CUTOUT).edits.background().unwrap_or(Colour::CLEAR),
        Colour([255; 4])
    );
    let on_red = Needs {
        operations: OperationList::EMPTY
            .with_frame_and_background(None, Some(Colour([255, 0, 0, 255])))
            .unwrap(),
        ..curl()
    };
    assert_eq!(recipe(on_red, &CUTOUT).format.input(), Format::Jpeg);
    assert_eq!(recipe(asking(on_red, 320), &PHOTO), recipe(asking(curl(), 320), &PHOTO));
}

#[test]
fn a_graphic_is_lossless_unless_the_url_names_a_quality() {
    let quality = |mode| {
        recipe(Needs { qualities: Qualities::all(40), mode, ..chrome() }, &SCREENSHOT).quality
    };
    assert_eq!(
        [QualityMode::Usual, QualityMode::Saving, QualityMode::Exact].map(quality),
        [100, 100, 40]
    );
}

#[test]
fn a_frame_is_clamped_and_frees_the_choice_of_format() {
    let still = recipe(frame(chrome(), 99), &ANIMATION);
    assert_eq!((still.format.input(), still.frame()), (BEST, Some(2)));
    assert_eq!(
        recipe(Needs { format: Some(OutputFormat::Jpeg), ..chrome() }, &ANIMATION).frame(),
        Some(0)
    );
    assert_eq!(recipe(frame(chrome(), 1), &PHOTO).frame(), None);
}

#[test]
fn a_size_past_a_format_moves_to_the_next() {
    let sized =
        |width, height| Original { size: Size::new(width, height), format: Format::Png, ..PHOTO };
    assert_eq!(recipe(chrome(), &sized(6000, 4000)).format.input(), Format::Webp);
    assert_eq!(recipe(chrome(), &sized(17_000, 10)).format.input(), Format::Jpeg);
    assert_eq!(
        recipe(Needs { format: Some(OutputFormat::Webp), ..chrome() }, &sized(17_000, 10))
            .format
            .input(),
        Format::Jpeg
    );
    assert_eq!(chrome().choose(&sized(70_000, 10)).version, Version::Original);
}

#[test]
fn no_worse_looking_format_is_acceptable() {
    let formats = |original: &Original| -> Vec<Format> {
        let versions = Wanted::Fitting(hinted(chrome(), 320)).acceptable(original);
        versions.iter().map(|version| version.format(original)).collect()
    };
    assert_eq!(formats(&SCREENSHOT), [Format::Webp, Format::Png]);
    assert!(formats(&PHOTO).contains(&Format::Jpeg) && !formats(&PHOTO).contains(&Format::Gif));
}

#[test]
fn whatever_is_negotiated_is_accepted_and_loses_nothing() {
    let mut random = fastrand::Rng::with_seed(6);
    for _ in 0..20_000 {
        let original = Original {
            format: Format::ALL[random.usize(..Format::ALL.len())],
            size: Size::new(1 << random.u32(0..18), 1 << random.u32(0..18)),
            frames: random.u32(1..=2),
            alpha: random.bool(),
            graphic: random.bool(),
            ordinary: random.bool(),
            metadata: random.bool(),
            ..PHOTO
        };
        let fit = [Fit::ScaleDown, Fit::Contain, Fit::Cover, Fit::Pad][random.usize(..4)];
        let [width, height] =
            [0; 2].map(|_| random.bool().then(|| random.u32(1..=Needs::MAX_SIDE)));
        let accepts = Format::ALL
            .into_iter()
            .filter(|&format| format == Format::Png || random.bool())
            .collect();
        let needs =
            Needs { bounds: Bounds { width, height, fit, ..Bounds::default() }, accepts, ..curl() };
        let fallback = needs.choose(&original).or_original;
        for version in Wanted::Fitting(needs).acceptable(&original).into_iter().chain(fallback) {
            let format = version.format(&original);
            assert!(version.is_sound() && accepts.contains(format), "{version} for {needs:?}");
            if let Version::Made(recipe) = version {
                assert!(
                    format.is_writable() && recipe.format.holds(recipe.layout.canvas),
                    "{version}"
                );
                assert!(
                    (recipe.format.has_alpha() || !original.alpha) && recipe.frame().is_none(),
                    "{version} of {original:?}"
                );
            }
        }
    }
}
