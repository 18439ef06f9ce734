//! Reads entity files, and infers a type for the entities that no schema file declares.

use std::collections::{BTreeMap, BTreeSet};

use cedar_policy::{Entities, Entity, Schema};
use serde_json::{Value, json};

use super::bundle::Source;
use super::schema::{members, record, required};
use crate::Diagnostic;

/// What the entities of one type have in common.
#[derive(Default)]
pub struct Inferred {
    pub parents: BTreeSet<String>,
    attributes: Vec<Value>,
    tags: Vec<Value>,
}

/// The entities of one file, in Cedar's JSON format.
pub fn parse(source: &Source) -> Result<Vec<Value>, Diagnostic> {
    let parsed = podseal_record::json::parse(source.text.as_bytes());
    let Value::Array(mut entities) = parsed.map_err(|error| Diagnostic::json(&source.shown, error))? else {
        let help = r#"write `[{"uid": {"type": "User", "id": "alice"}, "attrs": {}, "parents": []}]`"#;
        return Err(source.place(Diagnostic::new("expected a list of entities").help(help), 0));
    };
    for entity in entities.iter_mut().filter_map(Value::as_object_mut) {
        entity.entry("attrs").or_insert(json!({}));
        entity.entry("parents").or_insert(json!([]));
    }
    Ok(entities)
}

pub fn load(files: &[(&Source, Vec<Value>)], schema: &Schema) -> Result<Entities, Diagnostic> {
    let mut entities = Vec::new();
    for (source, values) in files {
        for value in values {
            entities.push(Entity::from_json_value(value.clone(), Some(schema)).map_err(|error| {
                let id = value.get("uid").and_then(|uid| reference(uid).get("id")).map(Value::to_string);
                source.place(
                    Diagnostic::new(causes(&error)),
                    id.and_then(|id| source.text.find(&id)).unwrap_or(0),
                )
            })?);
        }
    }
    Entities::from_entities(entities, Some(schema)).map_err(|error| Diagnostic::new(causes(&error)))
}

/// An attribute that every entity of a type has is required, and any other optional.
pub fn infer_types(entities: &[Value]) -> BTreeMap<String, Inferred> {
    let mut types = BTreeMap::<String, Inferred>::new();
    let mut mentioned = BTreeSet::new();
    for entity in entities {
        let Some(name) = entity.get("uid").and_then(entity_type).filter(|name| !is_action(name)) else {
            continue;
        };
        let inferred = types.entry(name.into()).or_default();
        let parents = entity.get("parents").and_then(Value::as_array).into_iter().flatten();
        inferred.parents.extend(parents.filter_map(entity_type).map(Into::into));
        inferred.attributes.extend(entity.get("attrs").cloned());
        inferred.tags.extend(entity.get("tags").into_iter().flat_map(members).map(|(_, tag)| tag.clone()));
        mentioned.extend(inferred.parents.iter().cloned());
        collect_references(entity, &mut mentioned);
    }
    for name in mentioned.into_iter().filter(|name| !is_action(name)) {
        types.entry(name).or_default();
    }
    types
}

impl Inferred {
    pub fn to_json(&self) -> Value {
        let shape = record_of(&self.attributes.iter().collect::<Vec<_>>());
        let tags = (!self.tags.is_empty()).then(|| ("tags", type_of(&self.tags.iter().collect::<Vec<_>>())));
        Value::from_iter([("memberOfTypes", json!(self.parents)), ("shape", shape)].into_iter().chain(tags))
    }
}

/// The type of the first value. Cedar then names any value that disagrees.
fn type_of(values: &[&Value]) -> Value {
    match values.first() {
        Some(Value::Bool(_)) => json!({"type": "Boolean"}),
        Some(Value::Number(_)) => json!({"type": "Long"}),
        Some(Value::Array(_)) => {
            let items: Vec<_> = values.iter().filter_map(|value| value.as_array()).flatten().collect();
            json!({"type": "Set", "element": type_of(&items)})
        }
        Some(object @ Value::Object(_)) => match (object.get("__entity"), object.pointer("/__extn/fn")) {
            (Some(_), _) => json!({"type": "Entity", "name": entity_type(object)}),
            (_, Some(function)) if function == "ip" => json!({"type": "Extension", "name": "ipaddr"}),
            (_, Some(function)) => json!({"type": "Extension", "name": function}),
            _ => record_of(values),
        },
        _ => json!({"type": "String"}),
    }
}

fn record_of(objects: &[&Value]) -> Value {
    let mut attributes = BTreeMap::<&str, Vec<&Value>>::new();
    for (name, value) in objects.iter().copied().flat_map(members) {
        attributes.entry(name).or_default().push(value);
    }
    record(
        attributes
            .into_iter()
            .map(|(name, values)| (name, required(type_of(&values), values.len() == objects.len())))
            .collect(),
    )
}

fn collect_references(value: &Value, types: &mut BTreeSet<String>) {
    types.extend(value.get("__entity").and_then(entity_type).map(Into::into));
    let items = value.as_array().into_iter().flatten().chain(members(value).map(|(_, member)| member));
    items.for_each(|item| collect_references(item, types));
}

fn reference(uid: &Value) -> &Value {
    uid.get("__entity").unwrap_or(uid)
}

fn entity_type(uid: &Value) -> Option<&str> {
    reference(uid).get("type")?.as_str()
}

fn is_action(name: &str) -> bool {
    name.rsplit("::").next() == Some("Action")
}

pub fn causes(error: &(dyn std::error::Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
