//! What the common chat and tool formats say about a string: whose it is, and whether it is text.
//!
//! Nothing here exempts readable text from an audit. A shape only picks a role, or marks binary
//! data, which is then counted as unscanned.

use podseal_record::Phase;
use serde_json::{Map, Value};

/// Parts whose substance is media or ciphertext, wherever they stand.
const MEDIA_PARTS: &[&str] = &[
    "audio",
    "base64",
    "computer_screenshot",
    "image",
    "image_generation_call",
    "image_url",
    "input_audio",
    "input_file",
    "input_image",
    "output_audio",
    "redacted_thinking",
    "video",
];
/// The parts of a `content` list that auditors read in full. Any other is unknown, so unscanned.
const TEXT_PARTS: &[&str] = &[
    "input_text",
    "mcp_tool_result",
    "mcp_tool_use",
    "output_text",
    "reasoning_text",
    "refusal",
    "resource",
    "search_result",
    "server_tool_use",
    "summary_text",
    "text",
    "thinking",
    "tool_result",
    "tool_use",
];
/// Messages are at most this deep, as in `/input/messages/0`. Deeper, a `role` is the content's own.
const MESSAGE_DEPTH: usize = 2;

#[derive(Clone, Copy)]
pub struct Scope<'a> {
    role: Role,
    depth: usize,
    /// The nearest member's name.
    key: &'a str,
    /// The `type` of the nearest object.
    part: &'a str,
    unreadable: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    System,
    User,
    Assistant,
    Tool,
    ToolCall,
    ToolDescription,
}

impl<'a> Scope<'a> {
    pub fn top(phase: Phase, action: &str) -> Self {
        let role = match (phase, action) {
            (Phase::Request, "call_tool") => Role::ToolCall,
            (Phase::Request, _) => Role::User,
            (_, "call_tool" | "access_data") => Role::Tool,
            _ => Role::Assistant,
        };
        // An answer cannot speak as the operator, so its `role` members count for nothing.
        let depth = if phase == Phase::Request { 0 } else { MESSAGE_DEPTH + 1 };
        Self { role, depth, key: "", part: "", unreadable: false }
    }

    pub fn item(self) -> Self {
        Self { depth: self.depth + 1, ..self }
    }

    pub fn object(self, members: &'a Map<String, Value>) -> Self {
        let text = |key| members.get(key).and_then(Value::as_str);
        let part = text("type").unwrap_or_default();
        let role = match text("role").filter(|_| self.depth <= MESSAGE_DEPTH) {
            _ if part.ends_with("tool_result") || part.ends_with("_call_output") => Role::Tool,
            _ if part.ends_with("tool_use") || part.ends_with("_call") => Role::ToolCall,
            Some("system" | "developer") => Role::System,
            Some("assistant" | "model") => Role::Assistant,
            Some("tool" | "function") => Role::Tool,
            _ => self.role,
        };
        let unknown = self.key == "content" && !part.is_empty() && !TEXT_PARTS.contains(&part);
        let unreadable = self.unreadable || unknown || MEDIA_PARTS.contains(&part);
        Self { part, unreadable, ..self.with_role(role) }
    }

    pub fn member(self, key: &'a str) -> Self {
        let role = match key {
            "system" | "instructions" if self.depth == 0 => Role::System,
            "tools" | "functions" => Role::ToolDescription,
            "tool_calls" | "function_call" => Role::ToolCall,
            _ => self.role,
        };
        let part = if key == "audio" { key } else { self.part };
        Self { key, part, ..self.item().with_role(role) }
    }

    pub fn role(self) -> &'static str {
        match self.role {
            Role::System => "system",
            Role::User => "user",
            Role::Assistant => "assistant",
            Role::Tool => "tool",
            Role::ToolCall => "tool-call",
            Role::ToolDescription => "tool-description",
        }
    }

    /// Whether this is inside a part that counts as unscanned.
    pub fn is_unreadable(self) -> bool {
        self.unreadable
    }

    /// Whether `text` is encoded binary in a place made for it. Auditors would find false secrets
    /// there, and masking those would corrupt it.
    pub fn is_opaque(self, text: &str) -> bool {
        let payload = match (self.key, self.part) {
            ("url" | "image_url" | "file_data", _) if self.unreadable && text.starts_with("data:") => {
                let parts = text
                    .split_once(";base64,")
                    .filter(|(header, _)| header.len() <= 96 && !header.contains(' '));
                parts.map(|(_, payload)| payload)
            }
            ("data" | "file_data" | "result", _) if self.unreadable => Some(text),
            ("data", "audio")
            | ("signature", "thinking" | "signature_delta")
            | ("encrypted_content" | "encrypted_index" | "blob", _) => Some(text),
            _ => None,
        };
        let base64 = |byte: u8| byte.is_ascii_alphanumeric() || b"+/=-_".contains(&byte);
        // A short value could as well be a credential, and costs little to audit.
        payload.is_some_and(|text| text.len() >= 128 && text.bytes().all(base64))
    }

    /// Tool arguments travel as JSON inside a string, where escapes could hide text.
    pub fn holds_json(self) -> bool {
        matches!(self.key, "arguments" | "partial_json")
    }

    /// What comes from or goes to a tool keeps that role, whatever it says of itself.
    fn with_role(self, role: Role) -> Self {
        let settled = matches!(self.role, Role::Tool | Role::ToolCall | Role::ToolDescription);
        if settled { self } else { Self { role, ..self } }
    }
}
