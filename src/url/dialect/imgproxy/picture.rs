//! What imgproxy's options say of the picture, gathered until the last has been read.

use crate::model::operation::{Extend, Gravity, Orient, Region, Sizing, SizingMode};
use crate::model::{Bounds, Edits, Fit, Length, OutputFormat, Position};
use crate::url::dialect::draft::{Draft, FormatQualities};
use crate::url::native::Parameters;
use crate::url::refusal::Refusal;

#[derive(Default)]
pub struct Picture {
    /// The operations that one option decides by itself.
    pub edits: Edits,
    pub sizing: Sizing,
    /// To the box's size, and to its proportions.
    pub extends: [Option<Extend>; 2],
    pub crop: [Length; 2],
    /// Without one, the crop goes by the picture's gravity.
    pub crop_gravity: Option<Gravity>,
    pub rotation: Orient,
    pub flip: Orient,
    pub quality: Option<u8>,
    pub format: Option<OutputFormat>,
}

impl Picture {
    /// Applies one of `images.presets`.
    pub fn take(&mut self, preset: &Parameters) {
        preset.operations().iter().for_each(|operation| self.edits.set(operation));
        if let Some(orient) = self.edits.orient.take() {
            (self.rotation, self.flip) = (orient, Orient::default());
        }
        (self.quality, self.format) =
            (preset.quality.or(self.quality), preset.format.or(self.format));
        if !preset.has_size() {
            return;
        }
        let Bounds { width, height, fit, focus } = preset.bounds();
        self.sizing.size = [width, height].map(|side| Length::Pixels(side.unwrap_or(0) as i32));
        self.sizing.mode = if fit == Fit::Cover { SizingMode::Cover } else { SizingMode::Inside };
        self.sizing.enlarges = fit != Fit::ScaleDown;
        let position = [focus.x, focus.y].map(|along| Position::Along(along, Length::ZERO));
        self.extends[0] = (fit == Fit::Pad).then_some(Extend { to_shape: false, position });
        let around =
            [focus.x, focus.y].map(|it| Position::Around(Length::Share(i32::from(it) * 100)));
        self.edits.gravity.get_or_insert(Gravity::At(around));
    }

    pub fn finish(self, draft: &mut Draft) -> Result<(), Refusal> {
        let gravity = self.crop_gravity.or(self.edits.gravity).unwrap_or(Gravity::CENTRE);
        let has_crop = self.crop.iter().any(|side| !side.is_zero());
        let edits = Edits {
            region: has_crop
                .then_some(Region::Window { size: self.crop, gravity })
                .or(self.edits.region),
            orient: Some(self.rotation.then(self.flip))
                .filter(|&orient| orient != Orient::default()),
            sizing: Some(self.sizing),
            extend: self.extends[0].or(self.extends[1]),
            padding: self.edits.padding.filter(|padding| padding.0 != [0; 4]),
            ..self.edits
        };
        draft.parameters = Parameters::new(Bounds::default(), &edits)
            .map_err(|problem| Refusal::parameter("options", problem))?;
        (draft.parameters.quality, draft.parameters.format) = (self.quality, self.format);
        if self.quality.is_some() {
            draft.qualities = FormatQualities::default();
        }
        Ok(())
    }
}
