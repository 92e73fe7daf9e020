//! Reads a node's config file.

use std::path::Path;

use super::Source;
use crate::model::units::Fault;
use crate::server::Settings;

/// Every error names the file, the line and the setting.
pub fn node(path: &Path) -> anyhow::Result<Settings> {
    let source = Source::open(path)?;
    let mut settings: Settings = source.parse()?;
    settings.rebase(path.parent().unwrap_or(Path::new("")));
    settings
        .check()
        .map_err(|Fault { path, problem }| source.error_at(&path, format_args!("`{}`: {problem}", path.join("."))))?;
    Ok(settings)
}
