//! Where each provider's format keeps running text and tool calls, in a reply or in a stream's event.

use serde_json::Value;

use crate::refusal::Refusal;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Chat,
    Responses,
    Messages,
    /// A path that the operator allowed. Its JSON is audited, and its streams are refused.
    Other,
}

/// A `pointer` is a JSON Pointer into the event. A `slot` tells apart the calls that are open at once.
#[derive(Debug, PartialEq)]
pub enum Piece {
    /// More text of one `field`, in the answer numbered `lane`.
    Text {
        lane: u64,
        field: String,
        pointer: String,
    },
    /// That answer has no more text.
    LaneEnd(u64),
    /// The start of a call, or more of its name. Another `id` in the same slot starts another call.
    Call {
        slot: String,
        id: String,
        name: String,
    },
    /// More of the arguments of the call in `slot`.
    Arguments {
        slot: String,
        pointer: String,
    },
    CallEnd {
        slot: String,
    },
    /// A call with all of its arguments. Without a `name`, it repeats the call in `slot`.
    WholeCall {
        slot: String,
        name: Option<String>,
        pointer: Option<String>,
    },
    /// The reply is complete.
    End,
    /// The provider gives up.
    Error,
}

impl Format {
    pub fn pieces(self, event: &Value) -> Result<Vec<Piece>, Refusal> {
        let mut reader = Reader { event, pieces: Vec::new() };
        if !event.is_object() {
            return Err(malformed());
        }
        match self {
            Self::Chat => reader.chat()?,
            Self::Responses => reader.responses()?,
            Self::Messages => reader.messages()?,
            Self::Other => {}
        }
        if reader.text("/type") == "error" || self == Self::Chat && reader.has("/error") {
            reader.pieces.push(Piece::Error);
        }
        Ok(reader.pieces)
    }
}

struct Reader<'a> {
    event: &'a Value,
    pieces: Vec<Piece>,
}

impl<'a> Reader<'a> {
    fn chat(&mut self) -> Result<(), Refusal> {
        for choice in self.items("/choices") {
            let lane = self.index(&format!("{choice}/index"))?;
            for (holder, is_whole) in
                [(format!("{choice}/message"), true), (format!("{choice}/delta"), false)]
            {
                let legacy = Some(format!("{holder}/function_call")).filter(|call| self.has(call));
                for call in self.items(&format!("{holder}/tool_calls")).chain(legacy) {
                    self.chat_call(lane, &call, is_whole)?;
                }
            }
            self.running_text(lane, &format!("{choice}/delta"), "", &["role", "tool_calls", "function_call"]);
            if !self.text(&format!("{choice}/finish_reason")).is_empty() {
                self.pieces.push(Piece::LaneEnd(lane));
            }
        }
        Ok(())
    }

    fn chat_call(&mut self, lane: u64, call: &str, is_whole: bool) -> Result<(), Refusal> {
        let inner = ["/function", "/custom"]
            .iter()
            .map(|inner| format!("{call}{inner}"))
            .find(|inner| self.has(inner));
        let inner = inner.unwrap_or_else(|| call.into());
        let (name, pointer) = (self.text(&format!("{inner}/name")).to_owned(), self.arguments(&inner));
        if is_whole {
            self.pieces.push(Piece::WholeCall { slot: call.into(), name: Some(name), pointer });
            return Ok(());
        }
        let slot = format!("{lane}/{}", self.index(&format!("{call}/index"))?);
        self.pieces.push(Piece::Call {
            slot: slot.clone(),
            id: self.text(&format!("{call}/id")).into(),
            name,
        });
        self.pieces.extend(pointer.map(|pointer| Piece::Arguments { slot, pointer }));
        Ok(())
    }

    fn responses(&mut self) -> Result<(), Refusal> {
        for (index, item) in
            self.items("/output").enumerate().chain(self.items("/response/output").enumerate())
        {
            self.whole_item(index.to_string(), &item);
        }
        let (kind, slot) = (self.text("/type"), self.index("/output_index")?.to_string());
        let is_arguments = kind.contains("_call_arguments.") || kind.contains("_call_input.");
        match kind {
            "response.output_item.added" => {
                if let Some(name) = self.item_name("/item") {
                    self.pieces.push(Piece::Call {
                        slot: slot.clone(),
                        id: self.text("/item/id").into(),
                        name,
                    });
                    self.opening_arguments(slot, "/item");
                }
            }
            "response.output_item.done" => {
                self.whole_item(slot.clone(), "/item");
                self.pieces.push(Piece::CallEnd { slot });
            }
            "response.completed" | "response.incomplete" => self.pieces.push(Piece::End),
            "response.failed" => self.pieces.push(Piece::Error),
            _ if is_arguments && kind.ends_with(".delta") => {
                self.pieces.push(Piece::Arguments { slot, pointer: "/delta".into() })
            }
            _ if is_arguments => {
                self.pieces.push(Piece::WholeCall { slot, name: None, pointer: self.arguments("") })
            }
            _ if self.event.get("delta").is_some_and(Value::is_string) => {
                self.pieces.push(Piece::Text { lane: 0, field: kind.into(), pointer: "/delta".into() });
            }
            _ => {}
        }
        Ok(())
    }

    fn messages(&mut self) -> Result<(), Refusal> {
        for (index, block) in
            self.items("/content").enumerate().chain(self.items("/message/content").enumerate())
        {
            self.whole_item(index.to_string(), &block);
        }
        let slot = self.index("/index")?.to_string();
        match self.text("/type") {
            "content_block_start" => match self.item_name("/content_block") {
                Some(name) => {
                    self.pieces.push(Piece::Call {
                        slot: slot.clone(),
                        id: self.text("/content_block/id").into(),
                        name,
                    });
                    self.opening_arguments(slot, "/content_block");
                }
                None => self.running_text(
                    0,
                    "/content_block",
                    "",
                    &["type", "data", "signature", "id", "tool_use_id", "content", "citations"],
                ),
            },
            "content_block_delta" if self.has("/delta/partial_json") => {
                self.pieces.push(Piece::Arguments { slot, pointer: "/delta/partial_json".into() });
            }
            "content_block_delta" => self.running_text(0, "/delta", "", &["type", "signature", "citation"]),
            "content_block_stop" => self.pieces.push(Piece::CallEnd { slot }),
            "message_stop" => self.pieces.push(Piece::End),
            _ => {}
        }
        Ok(())
    }

    /// Clients join every string of a delta to the one before, so fields unknown today run on too.
    fn running_text(&mut self, lane: u64, base: &str, field: &str, except: &[&str]) {
        let pointer = format!("{base}{field}");
        match self.event.pointer(&pointer) {
            Some(Value::String(text)) if !text.is_empty() => {
                self.pieces.push(Piece::Text { lane, field: field.into(), pointer })
            }
            Some(Value::Object(members)) => {
                let is_text = |name: &&String| {
                    !except.contains(&name.as_str()) && (field != "/audio" || *name == "transcript")
                };
                for name in members.keys().filter(is_text) {
                    self.running_text(
                        lane,
                        base,
                        &format!("{field}/{}", name.replace('~', "~0").replace('/', "~1")),
                        &["type", "id", "format", "signature"],
                    );
                }
            }
            Some(Value::Array(items)) if field != "/annotations" => {
                (0..items.len())
                    .for_each(|index| self.running_text(lane, base, &format!("{field}/{index}"), except));
            }
            _ => {}
        }
    }

    fn whole_item(&mut self, slot: String, item: &str) {
        if let name @ Some(_) = self.item_name(item) {
            self.pieces.push(Piece::WholeCall { slot, name, pointer: self.arguments(item) });
        }
    }

    /// The arguments that a call starts with: text that deltas continue, or an object that stands.
    fn opening_arguments(&mut self, slot: String, item: &str) {
        let Some(pointer) = self.arguments(item) else { return };
        match self.event.pointer(&pointer) {
            Some(Value::String(_)) => self.pieces.push(Piece::Arguments { slot, pointer }),
            Some(Value::Object(members)) if members.is_empty() => {}
            _ => self.pieces.push(Piece::WholeCall { slot, name: None, pointer: Some(pointer) }),
        }
    }

    /// The tool that an item calls, if it is a call. A provider's own tools go by their item's type.
    fn item_name(&self, item: &str) -> Option<String> {
        let kind = self.text(&format!("{item}/type"));
        let own = kind
            .strip_suffix("_call")
            .or((kind.ends_with("tool_use") || kind == "mcp_approval_request").then_some(kind))?;
        Some(Some(self.text(&format!("{item}/name"))).filter(|name| !name.is_empty()).unwrap_or(own).into())
    }

    fn arguments(&self, item: &str) -> Option<String> {
        ["arguments", "input", "action", "operation"]
            .iter()
            .map(|name| format!("{item}/{name}"))
            .find(|pointer| self.has(pointer))
    }

    /// Clients disagree on what a negative or fractional index means, so one is refused.
    fn index(&self, pointer: &str) -> Result<u64, Refusal> {
        self.event
            .pointer(pointer)
            .filter(|index| !index.is_null())
            .map_or(Some(0), Value::as_u64)
            .ok_or_else(malformed)
    }

    fn items(&self, pointer: &str) -> impl Iterator<Item = String> + use<> {
        let (count, pointer) =
            (self.event.pointer(pointer).and_then(Value::as_array).map_or(0, Vec::len), pointer.to_owned());
        (0..count).map(move |index| format!("{pointer}/{index}"))
    }

    fn text(&self, pointer: &str) -> &'a str {
        self.event.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
    }

    fn has(&self, pointer: &str) -> bool {
        self.event.pointer(pointer).is_some_and(|value| !value.is_null())
    }
}

pub fn malformed() -> Refusal {
    Refusal::provider("the provider's reply breaks its format, so it cannot be audited")
}
