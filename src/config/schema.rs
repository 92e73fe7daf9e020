//! The JSON Schema of a node's config, from the settings' own types.

use schemars::Schema;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use serde_json::{Value, json};

use crate::model::units::{Bandwidth, ByteSize, Network, Secret, Span, schema_of};
use crate::server::{Listen, Settings};
use crate::solver::Solver;
use crate::upstream::{Address, Location, ParentAddress};
use crate::url::{Hosts, Patterns};

// These types are parsed from text by hand, so their schemas cannot be derived.
schema_of!(ByteSize, { "type": ["string", "integer"], "examples": ["256MiB"] });
schema_of!(Span, { "type": ["string", "integer"], "examples": ["10s"] });
schema_of!(Bandwidth, { "type": "string", "examples": ["200Mbit"] });
schema_of!(Secret, { "type": ["string", "number"] });
schema_of!(Listen, { "type": ["string", "integer"], "examples": ["127.0.0.1:8080"] });
schema_of!(Network, { "type": "string", "examples": ["10.0.0.0/8"] });
schema_of!(Address, { "type": "string" });
schema_of!(ParentAddress, { "type": "string", "examples": ["http://10.0.0.1:8080"] });
schema_of!(Location, { "type": "string" });
schema_of!(Patterns, { "type": ["string", "array"], "items": { "type": "string" } });
schema_of!(Hosts, { "type": ["string", "array"], "items": { "type": "string" } });
schema_of!(Solver, { "enum": Solver::NAMES.map(|(name, _)| name) });

/// Returns the schema in draft 7 and without references, which is the form that every editor reads.
pub fn schema() -> Value {
    let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
    let generator = settings.with_transform(RecursiveTransform(as_people_write)).into_generator();
    let mut schema = generator.into_root_schema_for::<Settings>();
    schema.insert("title".to_owned(), "A Rendition node".into());
    schema.to_value()
}

/// Loosens one derived schema to what the loader really accepts: a key with nothing under it for a
/// section or a list, and `${NAME}` in place of any single value.
fn as_people_write(schema: &mut Schema) {
    // Formats such as `uint32` are not standard, and validators warn of them.
    schema.remove("format");
    if schema.get("default").is_some_and(Value::is_null) {
        schema.remove("default");
    }
    let mut types = match schema.get("type") {
        Some(Value::Array(types)) => types.clone(),
        one => Vec::from_iter(one.cloned()),
    };
    let has = |name: &str| types.iter().any(|kind| kind == name);
    let variable = r"\$\{";
    if has("object") || has("array") {
        types.extend((!has("null")).then(|| "null".into()));
        schema.insert("type".to_owned(), types.into());
    } else if let Some(names) = schema.remove("enum") {
        let names = names.as_array().into_iter().flatten().map(|name| json!({ "const": name }));
        schema.insert(
            "anyOf".to_owned(),
            names.chain([json!({ "type": "string", "pattern": variable })]).collect(),
        );
    } else if !types.is_empty() && !has("string") {
        types.push("string".into());
        schema.insert("type".to_owned(), types.into());
        schema.insert("pattern".to_owned(), variable.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Settings that are optional in the types, and get their default where they are used, are left
    /// out.
    #[test]
    fn each_default_in_the_reference_is_the_real_one() {
        let (schema, mut compared) = (schema(), 0);
        for row in include_str!("../../docs/configuration.md")
            .lines()
            .filter(|line| line.starts_with("| `"))
        {
            let cells: Vec<&str> =
                row.split('|').map(|cell| cell.trim_matches([' ', '↻'])).collect();
            let code = |cell: usize| {
                cells[cell].strip_prefix('`')?.strip_suffix('`').filter(|code| !code.contains('`'))
            };
            let Some((name, default)) = code(1).zip(code(2)) else { continue };
            let types = &name.split('.').fold(&schema, |section, key| &section["properties"][key]);
            if types.is_null()
                || types["type"].to_string().contains("null") && types["items"].is_null()
            {
                continue;
            }
            let config = name
                .rsplit('.')
                .fold(default.to_owned(), |value, key| format!("{{ {key}: {value} }}"));
            assert_eq!(
                crate::config::yaml::YamlFile::new(name, &config).parse::<Settings>().unwrap(),
                Settings::default(),
                "{name}"
            );
            compared += 1;
        }
        assert!(compared > 20, "{compared}");
    }
}
