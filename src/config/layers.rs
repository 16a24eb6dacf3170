//! Lays the environment over the file, and remembers where each value came from.
//!
//! The `config` crate merges the layers, but knows no line numbers and converts silently (1.6 to 2, `007` to 7). So it
//! is handed every scalar as the text that was written, and the places are kept beside it.

use std::{collections::HashMap, path::Path, sync::Arc};

use config::{ConfigError, Map, Source, Value, ValueKind};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{
    Environment, keys,
    node::{Content, Node},
    problem::{Place, Problem},
    text::{SAVE_AS_UTF8, Text},
};

pub const VARIABLE_PREFIX: &str = "HVAC2MQTT_";
/// `config` takes a top-level key for a path, where `a[999999999]` would make an array that long. Deeper keys are safe.
const ROOT: &str = "root";
/// Far deeper than any key of ours.
const MOST_LEVELS: usize = 16;

pub fn read(text: &Text, environment: &Environment, warnings: &mut Vec<Problem>) -> Result<Node, Problem> {
    let line_ends = text.content.match_indices('\n').map(|(offset, _)| offset).collect();
    let mut reader = Reader { text, file: environment.file.as_path().into(), line_ends, places: HashMap::new() };
    let document = DeTable::parse(&text.content).map_err(|error| reader.syntax_error(&error))?;
    let mut file = Map::new();
    reader.add_table(&mut file, document.get_ref(), ROOT, 0)?;
    let overrides = reader.overrides(environment, &file, warnings)?;
    let whole = Place::File(Arc::clone(&reader.file));
    let merged = config::Config::builder()
        .add_source(FileLayer(file))
        .add_source(config::Environment::default().source(Some(overrides)))
        .build()
        .and_then(|merged| merged.get::<Value>(ROOT));
    // The crate's own message may quote a value.
    let merged =
        merged.map_err(|_| Problem::new(whole.clone(), "", "the environment cannot be laid over this file"))?;
    Ok(reader.node(merged, "", ROOT, &whole))
}

#[derive(Clone, Debug)]
struct FileLayer(Map<String, Value>);

impl Source for FileLayer {
    fn clone_into_box(&self) -> Box<dyn Source + Send + Sync> {
        Box::new(self.clone())
    }

    fn collect(&self) -> Result<Map<String, Value>, ConfigError> {
        Ok(Map::from([(ROOT.to_owned(), self.0.clone().into())]))
    }
}

struct Reader<'a> {
    text: &'a Text,
    file: Arc<Path>,
    line_ends: Vec<usize>,
    /// By path, such as `root.buses.attic.devices.[0].driver`.
    places: HashMap<String, Place>,
}

/// A path as messages show it: the line already tells which of a list's entries is meant.
fn label(path: &str) -> String {
    path.split('.').skip(1).filter(|step| !step.starts_with('[')).collect::<Vec<_>>().join(".")
}

impl Reader<'_> {
    fn line_of(&self, offset: usize) -> usize {
        self.line_ends.partition_point(|end| *end < offset)
    }

    fn place(&self, offset: usize) -> Place {
        Place::Line(Arc::clone(&self.file), self.line_of(offset) + 1)
    }

    /// Never quotes the line, which may hold a password.
    fn syntax_error(&self, error: &toml::de::Error) -> Problem {
        let Some(offset) = error.span().map(|span| span.start) else {
            return Problem::new(Place::File(Arc::clone(&self.file)), "", error.message());
        };
        let line = self.text.content.split('\n').nth(self.line_of(offset)).unwrap_or_default();
        let key = line.split(['=', ':']).next().unwrap_or_default().trim().to_lowercase();
        let key = if keys::homes(&key).is_empty() { "" } else { &key };
        let hint = match line {
            _ if self.text.is_lossy && line.contains('\u{fffd}') => SAVE_AS_UTF8,
            _ if line.contains(['“', '”', '„', '‘', '’']) => "write straight quotes (\"), not curly ones",
            _ if line
                .contains(|c: char| !c.is_ascii() && c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')) =>
            {
                "the line has an invisible character, such as a no-break space: type it again"
            }
            _ if line.starts_with("```") => "take out the ``` lines, which only frame an example",
            _ if line.contains('\\') => "put text that has a backslash in single quotes",
            _ if error.message().contains("duplicate") => "a key or [section] comes once, and a device takes [[...]]",
            _ if line.trim_start().starts_with('[') => "a section reads [buses.attic], with a plain name",
            _ => "a line reads key = \"text\", key = 1.5 or key = true",
        };
        Problem::new(self.place(offset), key, format!("this is not valid TOML ({}); {hint}", error.message()))
    }

    /// Keys count in lower case, so `[MQTT]` adds to `[mqtt]`.
    fn add_table(
        &mut self,
        into: &mut Map<String, Value>,
        table: &DeTable,
        path: &str,
        depth: usize,
    ) -> Result<(), Problem> {
        for (key, value) in table {
            let name = key.get_ref().to_lowercase();
            let (path, place) = (format!("{path}.{name}"), self.place(key.span().start));
            if name.len() > super::names::MAX_ID_BYTES || depth > MOST_LEVELS {
                return Err(Problem::new(place, "", "this key is too long"));
            }
            match (into.get_mut(&name).map(|known| &mut known.kind), value.get_ref()) {
                (None, _) => {
                    self.places.insert(path.clone(), place);
                    into.insert(name, self.value(value, &path, depth + 1)?);
                }
                (Some(ValueKind::Table(known)), DeValue::Table(more)) => {
                    self.add_table(known, more, &path, depth + 1)?
                }
                _ => return Err(Problem::new(place, &label(&path), "this is written twice, in different letter case")),
            }
        }
        Ok(())
    }

    fn value(&mut self, value: &Spanned<DeValue>, path: &str, depth: usize) -> Result<Value, Problem> {
        Ok(match value.get_ref() {
            DeValue::Table(table) => {
                let mut entries = Map::new();
                self.add_table(&mut entries, table, path, depth)?;
                entries.into()
            }
            DeValue::Array(items) => {
                let item = |(index, item): (usize, &Spanned<DeValue>)| {
                    let path = format!("{path}.[{index}]");
                    self.places.insert(path.clone(), self.place(item.span().start));
                    self.value(item, &path, depth + 1)
                };
                items.iter().enumerate().map(item).collect::<Result<Vec<_>, _>>()?.into()
            }
            DeValue::String(text) if self.text.is_lossy && text.contains('\u{fffd}') => {
                return Err(Problem::new(self.place(value.span().start), &label(path), SAVE_AS_UTF8));
            }
            DeValue::String(text) => text.as_ref().into(),
            _ => self.text.content.get(value.span()).unwrap_or_default().into(),
        })
    }

    /// The variables that are ours, by path.
    fn overrides(
        &mut self,
        environment: &Environment,
        file: &Map<String, Value>,
        warnings: &mut Vec<Problem>,
    ) -> Result<Map<String, String>, Problem> {
        let mut overrides = Map::new();
        // Compose passes a variable that is not set as an empty one.
        for (name, value) in environment.variables.iter().filter(|(_, value)| !value.is_empty()) {
            let Some(key) = name.strip_prefix(VARIABLE_PREFIX).map(str::to_lowercase) else { continue };
            let place = Place::Variable(name.as_str().into());
            // `HVAC2MQTT_CONFIG`, or the `HVAC2MQTT_PORT` of a container platform, is not a key.
            if !key.contains("__") && key != "data_dir" {
                if keys::SECTIONS.iter().any(|section| key.starts_with(section)) {
                    warnings.push(Problem::new(place, "", "ignored: two underscores must follow a section's name"));
                }
                continue;
            }
            let steps = steps(&key, file).map_err(|message| Problem::new(place.clone(), "", message))?;
            let mut path = ROOT.to_owned();
            for step in steps {
                path = format!("{path}.{step}");
                self.places.entry(path.clone()).or_insert_with(|| place.clone());
            }
            self.places.insert(path.clone(), place);
            overrides.insert(path, value.clone());
        }
        Ok(overrides)
    }

    fn node(&self, value: Value, key: &str, path: &str, parent: &Place) -> Node {
        let place = self.places.get(path).unwrap_or(parent).clone();
        let content = match value.kind {
            ValueKind::Table(entries) => {
                let entry = |(key, value): (String, Value)| self.node(value, &key, &format!("{path}.{key}"), &place);
                let mut entries: Vec<_> = entries.into_iter().map(entry).collect();
                entries.sort_by(|a, b| (&a.place, &a.key).cmp(&(&b.place, &b.key)));
                Content::Table(entries)
            }
            ValueKind::Array(items) => {
                let item = |(index, item)| self.node(item, key, &format!("{path}.[{index}]"), &place);
                Content::List(items.into_iter().enumerate().map(item).collect())
            }
            scalar => Content::Text(scalar.to_string()),
        };
        Node { key: key.to_owned(), label: label(path), place, content }
    }
}

/// The keys that a variable's name leads through.
fn steps(name: &str, file: &Map<String, Value>) -> Result<Vec<String>, &'static str> {
    if !name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '-')) || name.split("__").any(str::is_empty)
    {
        return Err("a name reads HVAC2MQTT_SECTION__KEY");
    }
    let Some(rest) = name.strip_prefix("buses__") else {
        return match name.split("__").count() {
            1 | 2 => Ok(name.split("__").map(str::to_owned).collect()),
            _ => Err("a name reads HVAC2MQTT_SECTION__KEY"),
        };
    };
    let (bus, key) = rest.rsplit_once("__").ok_or("a name reads HVAC2MQTT_BUSES__NAME__KEY")?;
    if rest.contains("__devices") {
        return Err("devices can be set only in the file");
    }
    // A shell allows no dash in a variable's name.
    let bus = match file.get("buses").map(|buses| &buses.kind) {
        Some(ValueKind::Table(buses)) if !buses.contains_key(bus) => {
            buses.keys().filter(|known| known.replace('-', "_") == bus).min().map_or(bus, String::as_str)
        }
        _ => bus,
    };
    Ok(vec!["buses".to_owned(), bus.to_owned(), key.to_owned()])
}
